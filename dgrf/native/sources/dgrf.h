/* dgrf from C and C++: open a job, fill parts of its field, close it.
 *
 * There is no MPI and no global state. Each job has a Python process of its own, so different
 * threads may use different jobs. No function exits: each returns a code, and dgrf_message says
 * what went wrong. Warnings go to standard error.
 *
 * Arguments are in (x, y, z) order, nodes and realisations count from 0, and x is fastest.
 */
#ifndef DGRF_H
#define DGRF_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    DGRF_OK = 0,
    DGRF_REFUSED = 1,  /* an argument or the job is at fault; an open job stays usable */
    DGRF_FAILED = 2,   /* the computation failed, as for want of memory */
    DGRF_NO_PYTHON = 3 /* the Python process did not start, or has ended; close the job */
};

typedef struct dgrf_job dgrf_job;

typedef struct dgrf_info {
    int64_t size[3];      /* the nodes along each axis; 1 for an axis that the job lacks */
    int64_t realizations; /* 1 for a single field */
    int64_t dimensions;   /* the number of axes; 1 for a job on points or a mesh */
    int64_t variables;
} dgrf_info;

/* Open a job file, or the text of one, whose paths then start from the working directory.
 * Even after a failure, *job holds the message and must be closed. */
int dgrf_open(const char *path, dgrf_job **job);
int dgrf_open_text(const char *text, dgrf_job **job);

int dgrf_describe(dgrf_job *job, dgrf_info *info);
/* The name of a variable, counted from 0. It lasts until the next call on this job. */
int dgrf_variable(dgrf_job *job, int number, const char **name);

/* Fill `values` with the box of `count` nodes from `start`, which both have `dimensions` items.
 * `variable` may be NULL if the job has only one. */
int dgrf_fill_box_float(dgrf_job *job, const char *variable, int64_t realization, int dimensions,
                        const int64_t start[], const int64_t count[], float *values);
int dgrf_fill_box_double(dgrf_job *job, const char *variable, int64_t realization, int dimensions,
                         const int64_t start[], const int64_t count[], double *values);

/* Fill `values` at `count` points. `points` holds the `dimensions` coordinates of one point after
 * those of another. */
int dgrf_fill_points_float(dgrf_job *job, const char *variable, int64_t realization,
                           int dimensions, int64_t count, const double *points, float *values);
int dgrf_fill_points_double(dgrf_job *job, const char *variable, int64_t realization,
                            int dimensions, int64_t count, const double *points, double *values);

/* Why the last call on this job failed, or "" if it did not. */
const char *dgrf_message(const dgrf_job *job);

/* End the job's process and free its memory. `job` may be NULL. */
void dgrf_close(dgrf_job *job);

#ifdef __cplusplus
}
#endif

#endif
