"""dgrf from C, C++ and Fortran: the libraries' sources, and the process that serves their calls."""
