/* Faults in calls of SCARF3D's interface. With no argument, one rank makes one fault after
 * another. With one, rank 1 alone makes that fault. */
#define _XOPEN_SOURCE 700
#include <mpi.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "scarf3d.h"

static jmp_buf next;
static int goes_on;

/* MPI lets a program replace its functions. This spares a process for each fault. */
int MPI_Abort(MPI_Comm ranks, int code)
{
    if (goes_on) longjmp(next, 1);
    return PMPI_Abort(ranks, code);
}

#define FAULT(call)                                                                               \
    if (!setjmp(next)) {                                                                          \
        call;                                                                                     \
        fputs("accepted: " #call "\n", stderr);                                                   \
    }

static const int fs[] = {1, 1, 1}, fe[] = {4, 4, 4}, small[] = {4, 3, 4}, large[] = {4, 4, 5};
static const int none = 0;
static const real cl[] = {1, 1, 1};
static real field[64], stats[8];

static void one_after_another(void)
{
    goes_on = 1;
    FAULT(scarf_execute(1, field, stats));
    FAULT(scarf_io_vol(3, fe, field, "f.bin", NULL));
    scarf_finalize();
    FAULT(scarf_opt_init(NULL));
    FAULT(scarf_cart_initialize(4, fs, fe, 1, 1, cl, 1, NULL));
    FAULT(scarf_cart_initialize(3, NULL, fe, 1, 1, cl, 1, NULL));
    FAULT(scarf_nocart_initialize(3, -1, cl, cl, cl, 1, 1, cl, 1, NULL));
    FAULT(scarf_nocart_initialize(3, 3, cl, cl, NULL, 1, 1, cl, 1, NULL));
    scarf_cart_initialize(3, fs, fe, 1, 1, cl, 1, &(struct scarf_opt){.method = 1});
    FAULT(scarf_cart_initialize(3, fs, fe, 1, 1, cl, 1, NULL));
    FAULT(scarf_execute(1, NULL, stats));
    FAULT(scarf_io_vol(2, fe, field, "f.bin", NULL));
    FAULT(scarf_io_vol(3, small, field, "f.bin", NULL));
    FAULT(scarf_io_vol(3, fe, field, "f.bin", &none));
    FAULT(scarf_io_vol(3, fe, field, NULL, NULL));
    FAULT(scarf_io_vol(3, fe, field, "absent/f.bin", NULL));
    FAULT(scarf_io_slice(fe, "w", 1, field, "f.bin"));
    FAULT(scarf_io_slice(fe, "z", 5, field, "f.bin"));
    scarf_io_vol(3, large, field, "f.bin", NULL);
    scarf_finalize();
    FAULT(scarf_execute(1, field, stats));
}

static void on_one_rank(const char *fault)
{
    int rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
#define MAKES(name) (rank == 1 && !strcmp(fault, name))
    if (!MAKES("no initialize"))
        scarf_cart_initialize(MAKES("nd") ? 2 : 3, fs, fe, 1, 1, cl, MAKES("sigma") ? -1 : 1,
                              &(struct scarf_opt){.method = 1});
    if (!MAKES("no execute")) scarf_execute(1, field, stats);
    scarf_finalize();
}

int main(int argc, char **argv)
{
    if (argc > 1 && !strcmp(argv[1], "no MPI")) scarf_cart_initialize(3, fs, fe, 1, 1, cl, 1, NULL);
    MPI_Init(&argc, &argv);
    if (argc > 1) on_one_rank(argv[1]);
    else one_after_another();
    MPI_Finalize();
    return 0;
}
