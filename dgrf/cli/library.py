"""`dgrf library`: the C, C++ and Fortran interfaces, built for this installation."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from dgrf.cli.printing import say


def library(folder: Annotated[Path, Argument(metavar="DIR", hidden=True)]) -> None:
    """Build the libraries for C, C++ and Fortran programs.

    DIR gets headers and Fortran modules in DIR/include, and in DIR/lib the libraries with their
    pkg-config and CMake files. libscarf3df and libscarf3d stand in for SCARF3D's library in single
    and double precision, and need MPI. libdgrf fills any part of a job's field.

    The environment variables CC, MPICC and FC choose the compilers, and CFLAGS and FFLAGS add
    flags. Use the compilers and the MPI that build your program.

    \b
    Example:
      dgrf library ~/dgrf
      export PKG_CONFIG_PATH=~/dgrf/lib/pkgconfig
      mpif90 solver.f90 $(pkg-config --cflags --libs scarf3df)
    """
    from dgrf.native.building import build

    build(folder, say)
