import os
import subprocess
import sys

import pytest

from tests.native.support import HERE, SANITIZE, STRICT


def _built(folder, **variables):
    command = [sys.executable, "-m", "dgrf", "library", folder]
    subprocess.run(command, cwd=HERE.parents[1], env=os.environ | variables, check=True)
    return folder


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """As a user builds it, but with every warning an error, and at an awkward path."""
    return _built(
        tmp_path_factory.mktemp("library") / "my libs",
        CFLAGS=" ".join(["-std=c99", "-pedantic", *STRICT]),
        FFLAGS="-std=f2008 -Wall -Werror",
    )


@pytest.fixture(scope="session")
def sanitized(tmp_path_factory):
    """The C layer under the address and undefined-behaviour sanitizers."""
    checks = f"-O0 -g {SANITIZE} -fno-sanitize-recover=all"
    return _built(tmp_path_factory.mktemp("sanitized"), CFLAGS=checks, FFLAGS="-O0")
