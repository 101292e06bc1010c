/* Every option of SCARF3D's C interface, with floating-point traps on. Ranks 1 and 2 share a
 * plane of ghost nodes, and rank 0 has no nodes. */
#define _GNU_SOURCE
#include <fenv.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#include "scarf3d.h"

int main(int argc, char **argv)
{
    int rank, writers = 2;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW | FE_UNDERFLOW);

    const int n[] = {14, 12, 10}, first[] = {1, 1, 6}, last[] = {0, 6, 14};
    const int fs[] = {first[rank], 1, 1}, fe[] = {last[rank], 12, 10};
    real cl[] = {60, 40, 30}, poi[] = {20, 30, 40, 90, 80, 70};
    real nc[] = {-10, -20, -30}, fc[] = {500, 400, 300}, stats[8];
    struct scarf_opt options;
    scarf_opt_init(&options);
    options.method = 1, options.hurst = 0.25, options.dh = 12, options.rescale = 1, options.pad = 1;
    options.poi = poi, options.npoi = 2, options.mute = 11, options.taper = 25;
    options.nc = nc, options.fc = fc, options.alpha = 30, options.beta = -10, options.gamma = 20;
    scarf_cart_initialize(3, fs, fe, 10, 0, cl, 2, &options);

    real *field = rank ? malloc(sizeof(real) * (size_t)(fe[0] - fs[0] + 1) * 12 * 10) : NULL;
    scarf_execute(-3, field, stats);
    scarf_io_one(3, n, field, "the volume.bin", &writers);
    scarf_io_slice(n, "x", 7, field, "x.bin");
    scarf_io_slice(n, "y", 1, field, "y.bin");
    scarf_io_slice(n, "z", 10, field, "z.bin");
    scarf_finalize();
    for (int i = 0; rank == 0 && i < 8; i++) printf("%.9g\n", stats[i]);
    free(field);
    MPI_Finalize();
    return 0;
}
