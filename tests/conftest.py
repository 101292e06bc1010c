import os
from pathlib import Path

import pytest
from hypothesis import settings

# Cloud clients with no credentials go looking for them on the network. These keep them on loopback.
os.environ.update(
    AWS_ACCESS_KEY_ID="dgrf-test-key",
    AWS_SECRET_ACCESS_KEY="dgrf-test-secret",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    MPLBACKEND="Agg",
)
# Tests run side by side, and idle BLAS or Numba threads would spin on the others' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_NUM_THREADS", "1")
# Tests are small, and would never reach a compiled kernel. Those of the plain twins ask for them.
os.environ["DGRF_KERNELS"] = "compiled"

settings.register_profile("dgrf", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("dgrf")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the cases in tests/long.txt")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        listed = set(Path(__file__).with_name("long.txt").read_text("utf-8").splitlines())
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in listed])
        items[:] = [item for item in items if item.nodeid not in listed]


def pytest_configure(config):
    # FIM has no waves under two steps and no mean, and says so for most models. tests/law checks
    # that it does; other tests need not hear it.
    config.addinivalue_line("filterwarnings", "ignore:With this method.*and no mean")
    # Lines of band-limited models miss the variogram by 2 to 3%; tests/law checks that they say so.
    config.addinivalue_line("filterwarnings", "ignore:With this method.*off by 2..%. Use Turning")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which lies beside the checkout and is not part of it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public data sets are not in {folder}")
    return folder
