/* For the benchmark: a von Kármán cube in slabs along z. For each seed that it reads, it executes
 * and prints the field's standard deviation. */
#define _XOPEN_SOURCE 700
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "scarf3d.h"

/* The next seed, or 0 at the end. Waiting ranks sleep, since something else is being timed. */
static int next_seed(int rank)
{
    int seed = 0, done = 0;
    MPI_Request request;
    if (rank == 0 && scanf("%d", &seed) != 1) seed = 0;
    MPI_Ibcast(&seed, 1, MPI_INT, 0, MPI_COMM_WORLD, &request);
    while (MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done)
        nanosleep(&(struct timespec){0, 2000000}, NULL);
    return seed;
}

int main(int argc, char **argv)
{
    int rank, ranks, seed, side = atoi(argv[1]);
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int fs[] = {1, 1, rank * side / ranks + 1};
    const int fe[] = {side, side, (rank + 1) * side / ranks};
    const real cl[] = {20, 20, 20};
    real *field = malloc(sizeof(real) * (size_t)side * side * (fe[2] - fs[2] + 1)), stats[8];

    scarf_cart_initialize(3, fs, fe, 1, 0, cl, 1, &(struct scarf_opt){.hurst = 0.3});
    while ((seed = next_seed(rank))) {
        scarf_execute(seed, field, stats);
        if (rank == 0) printf("%.9g\n", stats[2]), fflush(stdout);
    }
    scarf_finalize();
    free(field);
    MPI_Finalize();
    return 0;
}
