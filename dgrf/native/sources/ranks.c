/* Keeps the ranks in step, so that a fault on one of them never leaves the others waiting. */
#define _XOPEN_SOURCE 700

#include "ranks.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static const char *const names[] = {"scarf_initialize", "scarf_execute", "scarf_io (volume)",
                                    "scarf_io (slice)", "MPI_Finalize"};
static const struct timespec nap = {0, 100000}; /* 0.1 ms */

static MPI_Comm ranks;
static int has_ranks;

static int mpi_is_running(void)
{
    int begun, ended;
    MPI_Initialized(&begun);
    MPI_Finalized(&ended);
    return begun && !ended;
}

void scarf_stop(enum scarf_call call, const char *format, ...)
{
    char message[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    int rank = 0, running = mpi_is_running();
    if (running) MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    fprintf(stderr, "dgrf: error in %s on rank %d: %s\n", names[call], rank, message);
    fflush(NULL);
    if (running) MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
    exit(EXIT_FAILURE);
}

/* MPI_Finalize runs this first. A rank that has left out a call is then found out. */
static int at_mpi_finalize(MPI_Comm self, int key, void *value, void *state)
{
    (void)self, (void)key, (void)value, (void)state;
    scarf_meet(SCARF_MPI_FINALIZE, "", 0);
    return MPI_Comm_free(&ranks);
}

MPI_Comm scarf_meet(enum scarf_call call, const char *name, int64_t number)
{
    if (call != SCARF_MPI_FINALIZE && !mpi_is_running())
        scarf_stop(call, "MPI is not running. Call this between MPI_Init and MPI_Finalize.");
    if (!has_ranks) {
        int key;
        MPI_Comm_dup(MPI_COMM_WORLD, &ranks);
        MPI_Comm_set_errhandler(ranks, MPI_ERRORS_ARE_FATAL);
        MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, at_mpi_finalize, &key, NULL);
        MPI_Comm_set_attr(MPI_COMM_SELF, key, NULL);
        has_ranks = 1;
    }

    /* The largest of the negatives gives the smallest. */
    int64_t own[] = {call, -(int64_t)call, number, -number}, most[4];
    MPI_Request request;
    MPI_Iallreduce(own, most, 4, MPI_INT64_T, MPI_MAX, ranks, &request);
    /* MPI_Wait would spin, on a core that another rank's Python process may need. */
    int done = 0;
    while (MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done) nanosleep(&nap, NULL);

    if (most[0] != -most[1])
        scarf_stop(call, "Another rank is in %s. Every rank must make the same calls.",
                   names[call == most[0] ? -most[1] : most[0]]);
    if (most[2] != -most[3]) scarf_stop(call, "Every rank must give the same %s.", name);
    return ranks;
}
