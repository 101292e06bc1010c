/* What the parts of SCARF3D's interface share. It is private to the libraries. */
#ifndef DGRF_RANKS_H
#define DGRF_RANKS_H

#include <mpi.h>
#include <stdint.h>

/* The calls that all ranks must make together. */
enum scarf_call { SCARF_INITIALIZE, SCARF_EXECUTE, SCARF_VOLUME, SCARF_SLICE, SCARF_MPI_FINALIZE };

/* This rank's nodes. Scattered ones count as a row along x. */
struct scarf_part {
    int nd, is_cartesian;
    int64_t start[3], size[3]; /* from 0 */
    int64_t mesh_nodes;        /* of all ranks, with those that they share counted once */
};

/* Print a message, formatted as by printf, and end every rank. */
void scarf_stop(enum scarf_call call, const char *format, ...);
/* Wait for all ranks, and stop unless each is in the same call with the same `number`, which the
 * message calls `name`. Returns the library's own communicator. */
MPI_Comm scarf_meet(enum scarf_call call, const char *name, int64_t number);
/* Stops unless the library is initialised. */
const struct scarf_part *scarf_own_part(enum scarf_call call);

#endif
