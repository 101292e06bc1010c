// SCARF3D's C++ interface: each rank fills a slab along y, and all write one file.
//
//   mpicxx scarf.cpp $(pkg-config --cflags --libs scarf3df) -o scarf_cpp
//   mpirun -np 2 ./scarf_cpp
#include <mpi.h>

#include <cstdio>
#include <vector>

#include "scarf3d.h"

int main(int argc, char **argv)
{
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    const int n[3] = {80, 64, 48};
    const int fs[3] = {1, rank * n[1] / ranks + 1, 1};
    const int fe[3] = {n[0], (rank + 1) * n[1] / ranks, n[2]};
    const real ds = 50, cl[3] = {500, 400, 250}, sigma = 0.05;

    Scarf3D::options.hurst = 0.3;
    Scarf3D::Initialize<fim> medium(3, fs, fe, ds, 0, cl, sigma);

    std::vector<real> field(n[0] * (fe[1] - fs[1] + 1) * n[2]);
    real stats[8];
    medium.execute(42, field.data(), stats);
    medium.io(3, n, field.data(), "field.bin");

    if (rank == 0) std::printf("standard deviation %.5f, mean %.5f\n", stats[2], stats[3]);
    MPI_Finalize();
}
