/* A solver that executes when it is told to: it reads a count, draws so many seeds, and answers. */
#include <mpi.h>
#include <stdio.h>

#include "scarf3d.h"

int main(int argc, char **argv)
{
    const int fs[] = {1, 1}, fe[] = {64, 64};
    const real cl[] = {0.2, 0.2}; /* so short that a field takes few levels, and little time */
    static real field[64 * 64], stats[8];
    int seed = 0, count;

    MPI_Init(&argc, &argv);
    scarf_cart_initialize(2, fs, fe, 1, 0, cl, 1, &(struct scarf_opt){.hurst = 0.5});
    while (scanf("%d", &count) == 1) {
        while (count--) scarf_execute(seed++, field, stats);
        printf("%.9g\n", field[0]);
        fflush(stdout);
    }
    scarf_finalize();
    MPI_Finalize();
    return 0;
}
