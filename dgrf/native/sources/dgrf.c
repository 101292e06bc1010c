/* dgrf.h. This file checks only what could harm memory; dgrf/native/open_job.py does the rest. */

#include "dgrf.h"

#include <stdlib.h>
#include <string.h>

#include "link.h"

/* More values than any machine holds, and few enough that their bytes can be counted. */
#define MOST_VALUES ((int64_t)1 << 48)

struct dgrf_job {
    dgrf_link link;
    int is_open;
    char name[2048];
};

static int refuse(dgrf_job *job, const char *message)
{
    return dgrf_link_fail(&job->link, DGRF_REFUSED, "%s", message);
}

/* A job that did not open keeps the message that says why. */
static int is_usable(const dgrf_job *job) { return job && job->is_open; }

static int open_job(const char *how, const char *source, dgrf_job **opened)
{
    if (!opened) return DGRF_REFUSED;
    dgrf_job *job = *opened = calloc(1, sizeof *job);
    if (!job) return DGRF_FAILED;
    if (!source) return refuse(job, "The job's path or text is NULL.");

    dgrf_call call = {.name = how, .arguments = DGRF_ARGUMENTS(dgrf_link_text(source))};
    int code = dgrf_link_start(&job->link);
    if (!code) code = dgrf_link_call(&job->link, &call);
    if (code) dgrf_link_stop(&job->link);
    job->is_open = !code;
    return code;
}

int dgrf_open(const char *path, dgrf_job **job) { return open_job("open_file", path, job); }

int dgrf_open_text(const char *text, dgrf_job **job) { return open_job("open_text", text, job); }

int dgrf_describe(dgrf_job *job, dgrf_info *info)
{
    if (!is_usable(job)) return DGRF_REFUSED;
    if (!info) return refuse(job, "info is NULL.");
    dgrf_call call = {.name = "describe", .result = info, .result_bytes = sizeof *info};
    return dgrf_link_call(&job->link, &call);
}

int dgrf_variable(dgrf_job *job, int number, const char **name)
{
    if (name) *name = "";
    if (!is_usable(job)) return DGRF_REFUSED;
    if (!name) return refuse(job, "name is NULL.");
    memset(job->name, 0, sizeof job->name);
    *name = job->name;
    dgrf_call call = {.name = "variable",
                      .arguments = DGRF_ARGUMENTS({'i', &number, 1}),
                      .result = job->name,
                      .result_bytes = sizeof job->name - 1};
    return dgrf_link_call(&job->link, &call);
}

static int check_dimensions(dgrf_job *job, int dimensions)
{
    if (!is_usable(job)) return DGRF_REFUSED;
    if (dimensions >= 1 && dimensions <= 3) return DGRF_OK;
    return dgrf_link_fail(&job->link, DGRF_REFUSED, "dimensions must be 1, 2 or 3, not %d.",
                          dimensions);
}

/* Make a call that fills `values`, an array with `count` items along each of its axes. */
static int fill(dgrf_job *job, dgrf_call call, int axes, const int64_t count[])
{
    int64_t total = 1;
    for (int axis = 0; axis < 3; axis++) {
        int64_t size = call.size[axis] = axis < axes ? count[axis] : 1;
        if (size < 0 || (total && size > MOST_VALUES / total))
            return dgrf_link_fail(&job->link, DGRF_REFUSED,
                                  "count must be 0 or more and fit in memory, not %lld.",
                                  (long long)size);
        total *= size;
    }
    if (total && !call.values) return refuse(job, "values is NULL.");
    return dgrf_link_call(&job->link, &call);
}

static int fill_box(dgrf_job *job, const char *variable, int64_t realization, int dimensions,
                    const int64_t start[], const int64_t count[], void *values, size_t bytes)
{
    if (check_dimensions(job, dimensions)) return DGRF_REFUSED;
    if (!start || !count) return refuse(job, "start or count is NULL.");
    dgrf_call call = {.name = "fill_box", .values = values, .value_bytes = bytes};
    call.arguments = DGRF_ARGUMENTS(dgrf_link_text(bytes == sizeof(float) ? "f" : "d"),
                                    dgrf_link_text(variable), {'q', &realization, 1},
                                    {'q', start, dimensions}, {'q', count, dimensions});
    return fill(job, call, dimensions, count);
}

static int fill_points(dgrf_job *job, const char *variable, int64_t realization, int dimensions,
                       int64_t count, const double *points, void *values, size_t bytes)
{
    if (check_dimensions(job, dimensions)) return DGRF_REFUSED;
    if (count > 0 && !points) return refuse(job, "points is NULL.");
    int64_t coordinates = count > 0 && count <= MOST_VALUES ? count * dimensions : 0;
    dgrf_call call = {.name = "fill_points", .values = values, .value_bytes = bytes};
    call.arguments = DGRF_ARGUMENTS(dgrf_link_text(bytes == sizeof(float) ? "f" : "d"),
                                    dgrf_link_text(variable), {'q', &realization, 1},
                                    {'i', &dimensions, 1}, {'d', points, coordinates});
    return fill(job, call, 1, &count);
}

int dgrf_fill_box_float(dgrf_job *job, const char *variable, int64_t realization, int dimensions,
                        const int64_t start[], const int64_t count[], float *values)
{
    return fill_box(job, variable, realization, dimensions, start, count, values, sizeof *values);
}

int dgrf_fill_box_double(dgrf_job *job, const char *variable, int64_t realization, int dimensions,
                         const int64_t start[], const int64_t count[], double *values)
{
    return fill_box(job, variable, realization, dimensions, start, count, values, sizeof *values);
}

int dgrf_fill_points_float(dgrf_job *job, const char *variable, int64_t realization,
                           int dimensions, int64_t count, const double *points, float *values)
{
    return fill_points(job, variable, realization, dimensions, count, points, values,
                       sizeof *values);
}

int dgrf_fill_points_double(dgrf_job *job, const char *variable, int64_t realization,
                            int dimensions, int64_t count, const double *points, double *values)
{
    return fill_points(job, variable, realization, dimensions, count, points, values,
                       sizeof *values);
}

const char *dgrf_message(const dgrf_job *job)
{
    return job ? job->link.message : "There is no job; call dgrf_open first.";
}

void dgrf_close(dgrf_job *job)
{
    if (job) dgrf_link_stop(&job->link);
    free(job);
}

/* For the Fortran module, which knows more of its arrays than this file does. */
int dgrf_refuse(dgrf_job *job, const char *message)
{
    return is_usable(job) ? refuse(job, message) : DGRF_REFUSED;
}
