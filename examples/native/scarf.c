/* SCARF3D's C interface: each rank fills a slab along z, and all write one file.
 *
 *   mpicc scarf.c $(pkg-config --cflags --libs scarf3df) -o scarf_c
 *   mpirun -np 2 ./scarf_c
 */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#include "scarf3d.h"

int main(int argc, char **argv)
{
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    const int n[3] = {80, 64, 48};
    const int fs[3] = {1, 1, rank * n[2] / ranks + 1};
    const int fe[3] = {n[0], n[1], (rank + 1) * n[2] / ranks};
    const real ds = 50, cl[3] = {500, 400, 250}, sigma = 0.05;

    struct scarf_opt options;
    scarf_opt_init(&options);
    options.hurst = 0.3;
    scarf_cart_initialize(3, fs, fe, ds, 0, cl, sigma, &options);

    real *field = malloc(sizeof(real) * n[0] * n[1] * (fe[2] - fs[2] + 1)), stats[8];
    scarf_execute(42, field, stats);
    scarf_io_vol(3, n, field, "field.bin", NULL);
    scarf_finalize();

    if (rank == 0) printf("standard deviation %.5f, mean %.5f\n", stats[2], stats[3]);
    free(field);
    MPI_Finalize();
    return 0;
}
