/* scarf3d.h, but for its files. This passes arguments to dgrf/native/scarf_rank.py, and carries
 * that module's few numbers between the ranks. It does no arithmetic on reals, so it cannot set
 * off a program's floating-point traps. */

#include "scarf3d.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "link.h"
#include "ranks.h"

#define REAL (sizeof(real) == sizeof(float) ? 'f' : 'd')
/* The doubles in which a rank describes itself; scarf_settings.py uses no more. */
enum { SUMMARY = 32, STATS = 8 };

const int SCARF_PRECISION = 1;
struct scarf_opt scarf_class_options;

static dgrf_link python;
static struct scarf_part part;
static int rescales;
static long sessions;
static char spectrum[4096];

static void ask(enum scarf_call during, dgrf_call call, real *field)
{
    call.values = field;
    call.value_bytes = sizeof *field;
    if (field) memcpy(call.size, part.size, sizeof call.size);
    if (dgrf_link_call(&python, &call)) scarf_stop(during, "%s", python.message);
}

long scarf_session(void) { return python.child ? sessions : 0; }

const struct scarf_part *scarf_own_part(enum scarf_call call)
{
    if (!scarf_session())
        scarf_stop(call, "The library is not initialised. Call this between scarf_initialize and "
                         "scarf_finalize.");
    return &part;
}

void scarf_opt_init(struct scarf_opt *var)
{
    if (!var) scarf_stop(SCARF_INITIALIZE, "scarf_opt_init needs the address of a scarf_opt.");
    *var = (struct scarf_opt){0};
}

void scarf_set_spectrum(const char fname[])
{
    if (snprintf(spectrum, sizeof spectrum, "%s", fname ? fname : "") >= (int)sizeof spectrum)
        scarf_stop(SCARF_INITIALIZE, "The name of the spectrum's file is too long.");
}

static MPI_Comm start(int nd)
{
    if (scarf_session())
        scarf_stop(SCARF_INITIALIZE, "The library is initialised already; call scarf_finalize.");
    if (nd != 2 && nd != 3) scarf_stop(SCARF_INITIALIZE, "nd must be 2 or 3, not %d.", nd);
    MPI_Comm ranks = scarf_meet(SCARF_INITIALIZE, "number of dimensions", nd);
    if (dgrf_link_start(&python)) scarf_stop(SCARF_INITIALIZE, "%s", python.message);
    sessions++;
    part = (struct scarf_part){.nd = nd, .size = {1, 1, 1}};
    return ranks;
}

/* Send the settings, and then what every rank says of its own. */
static void join(MPI_Comm ranks, int acf, const real cl[], real sigma, const struct scarf_opt *var)
{
    if (!cl) scarf_stop(SCARF_INITIALIZE, "cl is NULL.");
    if (var->npoi < 0 || (var->npoi && !var->poi))
        scarf_stop(SCARF_INITIALIZE, "npoi is %d, but must count the points in poi, which is %s.",
                   var->npoi, var->poi ? "set" : "NULL");
    int rank, count, nd = part.nd, choices[] = {acf, var->method, var->rescale, var->pad};
    real numbers[] = {var->ds,    var->dh,    sigma,     var->hurst, var->mute,
                      var->taper, var->alpha, var->beta, var->gamma};
    double own[SUMMARY] = {0};
    dgrf_call settings = {.name = "scarf_settings", .result = own, .result_bytes = sizeof own};
    settings.arguments = DGRF_ARGUMENTS(
        {'i', choices, 4}, dgrf_link_text(spectrum), {REAL, numbers, 9}, {REAL, cl, nd},
        {REAL, var->nc, nd}, {REAL, var->fc, nd}, {REAL, var->poi, (int64_t)var->npoi * nd});
    ask(SCARF_INITIALIZE, settings, NULL);

    rescales = var->rescale;
    scarf_meet(SCARF_INITIALIZE, "kind of mesh", part.is_cartesian);
    MPI_Comm_rank(ranks, &rank);
    MPI_Comm_size(ranks, &count);
    double *all = calloc((size_t)count, sizeof own);
    if (!all) scarf_stop(SCARF_INITIALIZE, "Out of memory.");
    MPI_Allgather(own, SUMMARY, MPI_DOUBLE, all, SUMMARY, MPI_DOUBLE, ranks);
    int64_t counts[2], totals[2]; /* of nodes, and of ranks that must fall back on SRM */
    dgrf_call others = {.name = "scarf_join", .result = counts, .result_bytes = sizeof counts};
    others.arguments = DGRF_ARGUMENTS({'i', &rank, 1}, {'d', all, (int64_t)count * SUMMARY});
    ask(SCARF_INITIALIZE, others, NULL);
    free(all);
    scarf_meet(SCARF_INITIALIZE, "", 0);
    MPI_Allreduce(counts, totals, 2, MPI_INT64_T, MPI_SUM, ranks);
    part.mesh_nodes = totals[0];
    if (totals[1]) ask(SCARF_INITIALIZE, (dgrf_call){.name = "scarf_fall_back"}, NULL);
}

void scarf_cart_initialize(const int nd, const int fs[], const int fe[], const real ds,
                           const int acf, const real cl[], const real sigma, struct scarf_opt *var)
{
    if (!fs || !fe) scarf_stop(SCARF_INITIALIZE, "fs or fe is NULL.");
    MPI_Comm ranks = start(nd);
    dgrf_call mesh = {.name = "scarf_cartesian"};
    mesh.arguments = DGRF_ARGUMENTS({'i', fs, nd}, {'i', fe, nd});
    ask(SCARF_INITIALIZE, mesh, NULL);
    part.is_cartesian = 1;
    for (int axis = 0; axis < nd; axis++) {
        part.start[axis] = fs[axis] - 1;
        part.size[axis] = fe[axis] - part.start[axis];
    }
    struct scarf_opt options = var ? *var : (struct scarf_opt){0};
    options.ds = ds;
    join(ranks, acf, cl, sigma, &options);
}

void scarf_nocart_initialize(const int nd, const int npts, const real *x, const real *y,
                             const real *z, const real dh, const int acf, const real cl[],
                             const real sigma, struct scarf_opt *var)
{
    if (npts < 0) scarf_stop(SCARF_INITIALIZE, "npts must be 0 or more, not %d.", npts);
    if (npts && (!x || !y || (nd == 3 && !z))) scarf_stop(SCARF_INITIALIZE, "x, y or z is NULL.");
    MPI_Comm ranks = start(nd);
    dgrf_argument coordinates[4] = {{REAL, x, npts}, {REAL, y, npts}, {REAL, z, npts}};
    coordinates[nd].type = 0;
    ask(SCARF_INITIALIZE, (dgrf_call){.name = "scarf_scattered", .arguments = coordinates}, NULL);
    part.size[0] = npts;
    struct scarf_opt options = var ? *var : (struct scarf_opt){0};
    options.dh = dh;
    join(ranks, acf, cl, sigma, &options);
}

/* Make a call that sets the field, and add up every rank's count, sum and sum of squares. */
static void set_field(const char *name, dgrf_argument argument, real *field, double sums[3])
{
    double own[3];
    dgrf_call call = {.name = name, .result = own, .result_bytes = sizeof own};
    call.arguments = DGRF_ARGUMENTS(argument);
    ask(SCARF_EXECUTE, call, field);
    MPI_Allreduce(own, sums, 3, MPI_DOUBLE, MPI_SUM, scarf_meet(SCARF_EXECUTE, "", 0));
}

void scarf_execute(const int seed, real *field, real stats[])
{
    const int64_t *size = scarf_own_part(SCARF_EXECUTE)->size;
    if (!stats || (!field && size[0] && size[1] && size[2]))
        scarf_stop(SCARF_EXECUTE, "field or stats is NULL.");
    scarf_meet(SCARF_EXECUTE, "seed", seed);

    double sums[3];
    set_field("scarf_draw", (dgrf_argument){'i', &seed, 1}, field, sums);
    if (rescales) set_field("scarf_rescale", (dgrf_argument){'d', sums, 3}, field, sums);
    dgrf_call call = {.name = "scarf_stats", .result = stats, .result_bytes = STATS * sizeof(real)};
    call.arguments = DGRF_ARGUMENTS({'d', sums, 3});
    ask(SCARF_EXECUTE, call, NULL);
}

/* This needs no MPI, since a C++ object in main outlives MPI_Finalize. */
void scarf_finalize(void)
{
    if (!scarf_session())
        fputs("dgrf: warning: scarf_finalize has nothing to do, since the library is not "
              "initialised.\n",
              stderr);
    dgrf_link_stop(&python);
}

/* For the Fortran module, which knows the shapes of its arrays. */

void scarf_refuse(int call, const char *message)
{
    scarf_stop((enum scarf_call)call, "%s", message);
}

/* A field has the shape of the part, or is flat. Scattered nodes may fill any shape. */
void scarf_check_shape(int call, int axes, const int64_t shape[])
{
    const int64_t *size = scarf_own_part((enum scarf_call)call)->size;
    int64_t given[3] = {1, 1, 1};
    memcpy(given, shape, (size_t)axes * sizeof *shape);
    int64_t values = given[0] * given[1] * given[2];
    int shaped = values && axes == part.nd && part.is_cartesian;
    if (values != size[0] * size[1] * size[2] || (shaped && memcmp(given, size, sizeof given)))
        scarf_stop((enum scarf_call)call,
                   "field is %lld x %lld x %lld, but this rank has %lld x %lld x %lld nodes.",
                   (long long)given[0], (long long)given[1], (long long)given[2],
                   (long long)size[0], (long long)size[1], (long long)size[2]);
}
