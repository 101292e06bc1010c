/* SCARF3D's volume and slice files: reals with no header, and x fastest. Each rank writes its own
 * rows in place, so none holds more than its part. */
#define _XOPEN_SOURCE 700
#define _FILE_OFFSET_BITS 64

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "ranks.h"
#include "scarf3d.h"

/* The box of the mesh that a file holds. */
struct box {
    int64_t start[3], size[3];
};

/* Values that follow one another both in memory and in the file. */
struct run {
    int64_t in_field, in_file, count;
};

/* This and the next function return 0 on failure, and leave the reason in errno. */
static int write_run(int file, const real *field, struct run run)
{
    if (!run.count) return 1;
    const char *bytes = (const char *)(field + run.in_field);
    size_t left = (size_t)run.count * sizeof *field;
    off_t place = (off_t)run.in_file * (off_t)sizeof *field;
    while (left) {
        ssize_t written = pwrite(file, bytes, left, place);
        if (written < 0 && errno == EINTR) continue;
        if (written <= 0) return 0;
        bytes += written, place += written, left -= (size_t)written;
    }
    return 1;
}

static int64_t offset(const int64_t start[], const int64_t size[], int64_t x, int64_t y, int64_t z)
{
    return ((z - start[2]) * size[1] + y - start[1]) * size[0] + x - start[0];
}

static int write_part(int file, struct box box, const struct scarf_part *part, const real *field)
{
    int64_t low[3], high[3];
    for (int axis = 0; axis < 3; axis++) {
        int64_t own = part->start[axis], own_end = own + part->size[axis];
        int64_t end = box.start[axis] + box.size[axis];
        low[axis] = own > box.start[axis] ? own : box.start[axis];
        high[axis] = own_end < end ? own_end : end;
        if (high[axis] <= low[axis]) return 1;
    }
    struct run run = {0, 0, 0};
    for (int64_t z = low[2]; z < high[2]; z++) {
        for (int64_t y = low[1]; y < high[1]; y++) {
            int64_t in_field = offset(part->start, part->size, low[0], y, z);
            int64_t in_file = offset(box.start, box.size, low[0], y, z);
            if (in_field != run.in_field + run.count || in_file != run.in_file + run.count) {
                if (!write_run(file, field, run)) return 0;
                run = (struct run){in_field, in_file, 0};
            }
            run.count += high[0] - low[0];
        }
    }
    return write_run(file, field, run);
}

/* A number that differs, all but surely, for ranks that mean different files. */
static int64_t fingerprint(const char *fname, struct box box)
{
    uint64_t sum = 0;
    for (; *fname; fname++) sum = sum * 1000003 + (unsigned char)*fname;
    for (int axis = 0; axis < 3; axis++)
        sum = (sum * 1000003 + (uint64_t)box.start[axis]) * 1000003 + (uint64_t)box.size[axis];
    return (int64_t)(sum & INT64_MAX);
}

/* Rank 0 makes the file. Then `writers` ranks write at a time, and each passes its turn on. */
static void write_file(enum scarf_call call, struct box box, const real *field, const char *fname,
                       int writers)
{
    const struct scarf_part *part = scarf_own_part(call);
    if (!fname || !*fname) scarf_stop(call, "The file has no name.");
    if (!field && part->size[0] && part->size[1] && part->size[2])
        scarf_stop(call, "field is NULL.");
    MPI_Comm ranks = scarf_meet(call, "file name, npts, axis and plane", fingerprint(fname, box));
    int rank, count;
    MPI_Comm_rank(ranks, &rank);
    MPI_Comm_size(ranks, &count);

    if (rank == 0) {
        off_t bytes = (off_t)(box.size[0] * box.size[1] * box.size[2]) * (off_t)sizeof *field;
        int made = open(fname, O_WRONLY | O_CREAT | O_TRUNC, 0666);
        if (made < 0 || ftruncate(made, bytes) || close(made))
            scarf_stop(call, "Cannot make %s: %s.", fname, strerror(errno));
    }
    scarf_meet(call, "nwriters", writers);
    if (rank >= writers) MPI_Recv(NULL, 0, MPI_BYTE, rank - writers, 0, ranks, MPI_STATUS_IGNORE);
    int file = open(fname, O_WRONLY);
    if (file < 0 || !write_part(file, box, part, field) || close(file))
        scarf_stop(call, "Cannot write %s: %s.", fname, strerror(errno));
    if (writers < count - rank) MPI_Send(NULL, 0, MPI_BYTE, rank + writers, 0, ranks);
    scarf_meet(call, "", 0);
}

static struct box whole_mesh(enum scarf_call call, int nd, const int npts[])
{
    const struct scarf_part *part = scarf_own_part(call);
    if (!part->is_cartesian) scarf_stop(call, "Only a Cartesian mesh can be written.");
    if (nd != part->nd)
        scarf_stop(call, "This call is for %d dimensions, but the mesh has %d.", nd, part->nd);
    if (!npts) scarf_stop(call, "npts is NULL.");

    struct box box = {{0, 0, 0}, {1, 1, 1}};
    int is_empty = !(part->size[0] && part->size[1] && part->size[2]);
    int64_t nodes = 1;
    for (int axis = 0; axis < nd; axis++) {
        int64_t least = is_empty ? 1 : part->start[axis] + part->size[axis];
        if (npts[axis] < least || npts[axis] > INT64_MAX / (int64_t)sizeof(real) / nodes)
            scarf_stop(call, "npts is %d along %c, but must be the size of the whole mesh, and "
                             "this rank's nodes reach %lld.",
                       npts[axis], "xyz"[axis], (long long)least);
        nodes *= box.size[axis] = npts[axis];
    }
    int rank;
    MPI_Comm_rank(scarf_meet(call, "", 0), &rank);
    if (rank == 0 && part->mesh_nodes < nodes)
        fprintf(stderr, "dgrf: warning: npts describes %lld nodes, but the ranks hold %lld. The "
                        "file has zeros for the rest.\n",
                (long long)nodes, (long long)part->mesh_nodes);
    return box;
}

void scarf_io_vol(const int nd, const int npts[], const real *field, const char fname[],
                  const int *nwriters)
{
    if (nwriters && *nwriters < 1)
        scarf_stop(SCARF_VOLUME, "nwriters must be 1 or more, not %d.", *nwriters);
    struct box box = whole_mesh(SCARF_VOLUME, nd, npts);
    write_file(SCARF_VOLUME, box, field, fname, nwriters ? *nwriters : 1);
}

void scarf_io_one(const int nd, const int npts[], const real *field, const char fname[],
                  const int *nwriters)
{
    scarf_io_vol(nd, npts, field, fname, nwriters);
}

void scarf_io_slice(const int npts[], const char axis[], const int plane, const real *field,
                    const char fname[])
{
    struct box box = whole_mesh(SCARF_SLICE, 3, npts);
    /* Only one letter is read, since a caller may pass the address of a char. */
    int across = axis ? tolower((unsigned char)*axis) - 'x' : -1;
    if (across < 0 || across > 2)
        scarf_stop(SCARF_SLICE, "axis must be \"x\", \"y\" or \"z\", not \"%.1s\".",
                   axis ? axis : "");
    if (plane < 1 || plane > npts[across])
        scarf_stop(SCARF_SLICE, "plane must be from 1 to %d, not %d.", npts[across], plane);
    box.start[across] = plane - 1;
    box.size[across] = 1;
    write_file(SCARF_SLICE, box, field, fname, 1);
}
