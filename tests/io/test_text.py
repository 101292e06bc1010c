import pytest

from dgrf import DgrfError
from dgrf.io.text import LARGEST_FILE, decode, read_bytes

TEXT = "Porosité,µs/ft\n1,2\n"


def read_text(path, encoding=None, limit=LARGEST_FILE):
    return decode(read_bytes(path, limit), str(path), encoding)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_given_encoding_is_used_and_checked(tmp_path):
    (tmp_path / "a").write_bytes("x\nглубина".encode("cp1251"))
    assert read_text(tmp_path / "a", "cp1251") == "x\nглубина"
    with pytest.raises(DgrfError, match="line 2: this is not utf-8"):
        read_text(tmp_path / "a", "utf-8")
    with pytest.raises(DgrfError, match="Unknown encoding"):
        read_text(tmp_path / "a", "klingon")


def test_refusals(tmp_path):
    (tmp_path / "a").write_bytes(b"\x1f\x8b\x08\x00\xff\x10\x11")
    for path, message in ("a", "not a text file"), ("b", "No such file"), (".", "is a folder"):
        with pytest.raises(DgrfError, match=message):
            read_text(tmp_path / path)
    with pytest.raises(DgrfError, match="beyond the limit"):
        read_text(tmp_path / "a", limit=6)
