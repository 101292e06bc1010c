# Builds every example. DIR is the folder that `dgrf library DIR` filled.
#
#   cmake -S . -B build -DCMAKE_PREFIX_PATH=DIR && cmake --build build
cmake_minimum_required(VERSION 3.12)
project(examples C CXX Fortran)

find_package(MPI REQUIRED)
find_package(dgrf REQUIRED)

add_executable(scarf_c scarf.c)
add_executable(scarf_cpp scarf.cpp)
add_executable(scarf_fortran scarf.f90)
target_link_libraries(scarf_c dgrf::scarf3df MPI::MPI_C)
target_link_libraries(scarf_cpp dgrf::scarf3df MPI::MPI_CXX)
target_link_libraries(scarf_fortran dgrf::scarf3df MPI::MPI_Fortran)

add_executable(borehole borehole.c)
add_executable(solver solver.f90)
target_link_libraries(borehole dgrf::dgrf)
target_link_libraries(solver dgrf::dgrf MPI::MPI_Fortran)
