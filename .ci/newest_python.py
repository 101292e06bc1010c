"""Print the path of the newest Python on the PATH or in pyenv, if it is newer than this one."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path


def minor_version(python: Path) -> int:
    """0 unless it is a final release that runs and can make an environment."""
    code = "import ensurepip, sys; v = sys.version_info; print(v[1] * (v[3] == 'final'))"
    done = subprocess.run([python, "-c", code], capture_output=True, text=True)
    return int(done.stdout) if done.returncode == 0 else 0


folders = [Path(folder) for folder in os.get_exec_path()]
if shutil.which("pyenv"):
    folders += Path(subprocess.getoutput("pyenv root")).glob("versions/*/bin")
named = (p for f in folders for p in f.glob("python3.*") if re.fullmatch(r"python3\.\d+", p.name))
versions = {path: minor_version(path) for path in named}
if newer := [path for path, minor in versions.items() if minor > sys.version_info.minor]:
    print(max(newer, key=versions.__getitem__))
