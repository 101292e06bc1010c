"""The files through which pkg-config and CMake find the libraries."""

import re
from pathlib import Path

from dgrf._version import __version__

TITLES = {
    "dgrf": "dgrf's own interface",
    "scarf3df": "SCARF3D's interface in single precision",
    "scarf3d": "SCARF3D's interface in double precision",
}
# A Fortran module has one name in both precisions, so one of the two needs a folder of its own.
DOUBLE_MODULES = "include/scarf3d_double"

_PKG_CONFIG = """\
prefix={prefix}

Name: {name}
Description: Gaussian random fields, through {title}
Version: {version}
Cflags: {flags}-I${{prefix}}/include
Libs: -L${{prefix}}/lib -l{name}
"""
_CMAKE = """\
# find_package(dgrf) gives the targets {targets}.
get_filename_component(_dgrf "${{CMAKE_CURRENT_LIST_DIR}}/../../.." ABSOLUTE)
if(TARGET dgrf::dgrf)
  return()
endif()
foreach(_name {names})
  add_library(dgrf::${{_name}} STATIC IMPORTED)
  set_target_properties(dgrf::${{_name}} PROPERTIES
    IMPORTED_LOCATION "${{_dgrf}}/lib/lib${{_name}}.a"
    INTERFACE_INCLUDE_DIRECTORIES "${{_dgrf}}/include")
endforeach()
if(TARGET dgrf::scarf3d)
  set_target_properties(dgrf::scarf3d PROPERTIES
    INTERFACE_COMPILE_DEFINITIONS DOUBLE_PREC
    INTERFACE_INCLUDE_DIRECTORIES "${{_dgrf}}/{double_modules};${{_dgrf}}/include")
  # MPI must follow the libraries when linking, if the project finds it with find_package(MPI).
  set_property(TARGET dgrf::scarf3d dgrf::scarf3df PROPERTY INTERFACE_LINK_LIBRARIES
    "$<TARGET_NAME_IF_EXISTS:MPI::MPI_C>" "$<TARGET_NAME_IF_EXISTS:MPI::MPI_CXX>"
    "$<TARGET_NAME_IF_EXISTS:MPI::MPI_Fortran>")
endif()
"""
_CMAKE_VERSION = """\
set(PACKAGE_VERSION "{version}")
if(NOT PACKAGE_VERSION VERSION_LESS PACKAGE_FIND_VERSION)
  set(PACKAGE_VERSION_COMPATIBLE TRUE)
endif()
"""


def files(folder: Path, names: list[str]) -> dict[str, str]:
    """The text of each, by its path within `folder`, for the libraries that were built."""
    prefix = re.sub(r"""([\s\\'"#])""", r"\\\1", str(folder))
    double = f"-DDOUBLE_PREC -I${{prefix}}/{DOUBLE_MODULES} "
    texts = {
        f"lib/pkgconfig/{name}.pc": _PKG_CONFIG.format(
            prefix=prefix,
            name=name,
            title=TITLES[name],
            version=__version__,
            flags=double if name == "scarf3d" else "",
        )
        for name in names
    }
    targets = ", ".join(f"dgrf::{name}" for name in names)
    return texts | {
        "lib/cmake/dgrf/dgrfConfig.cmake": _CMAKE.format(
            targets=targets, names=" ".join(names), double_modules=DOUBLE_MODULES
        ),
        "lib/cmake/dgrf/dgrfConfigVersion.cmake": _CMAKE_VERSION.format(version=__version__),
    }
