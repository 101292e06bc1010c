import ast
import subprocess
import sys
from pathlib import Path

import pytest

import dgrf


def test_the_stub_lists_exactly_the_exports():
    stub = ast.parse(Path(dgrf.__file__).with_suffix(".pyi").read_text())
    assert {alias.name for line in stub.body for alias in line.names} == set(dgrf.__all__)


@pytest.mark.slow
def test_the_library_loads_neither_the_command_line_nor_matplotlib():
    code = "from dgrf import *; import sys; print({'typer', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
