/* dgrf's own interface with floating-point traps on: two jobs at once, and each kind of fault.
 * Each line that it prints is a label, and then values or a code and a message. */
#define _GNU_SOURCE
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>

#include "dgrf.h"

static dgrf_job *job;

static void show(const char *label, int code)
{
    printf("%s|%d %s\n", label, code, dgrf_message(job));
}

int main(int argc, char **argv)
{
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW | FE_UNDERFLOW);
    const int64_t start[] = {3, 2, 1}, count[] = {7, 5, 4}, negative[] = {1, -1, 1};
    const int64_t huge[] = {INT64_MAX, INT64_MAX, 2}, empty[] = {7, 0, 4};
    const double points[] = {1.5, 2, 3, 40, 50.25, 60};
    float *floats = malloc(140 * sizeof *floats);
    double doubles[2];
    const char *name;
    dgrf_info info;

    show("no job", dgrf_describe(job, &info));
    show("no path", dgrf_open(NULL, &job));
    dgrf_close(job);
    dgrf_job *other;
    int code = dgrf_open(argv[argc - 1], &other);
    show("bad text", dgrf_open_text("seed = ", &job));
    show("after bad text", dgrf_fill_box_float(job, "a", 0, 3, start, count, floats));
    dgrf_close(job);
    job = other;
    show("open", code);

    show("dimensions", dgrf_fill_box_float(job, "a", 0, 4, start, count, floats));
    show("no start", dgrf_fill_box_float(job, "a", 0, 3, NULL, count, floats));
    show("no values", dgrf_fill_box_float(job, "a", 0, 3, start, count, NULL));
    show("negative", dgrf_fill_box_float(job, "a", 0, 3, start, negative, floats));
    show("huge", dgrf_fill_box_float(job, "a", 0, 3, start, huge, floats));
    show("far", dgrf_fill_box_float(job, "a", 0, 3, huge, count, floats));
    show("variable", dgrf_fill_box_float(job, "c", 0, 3, start, count, floats));
    show("no points", dgrf_fill_points_double(job, "a", 0, 3, 2, NULL, doubles));
    show("empty box", dgrf_fill_box_float(job, "a", 0, 3, start, empty, NULL));
    show("empty points", dgrf_fill_points_float(job, "a", 0, 3, 0, NULL, NULL));

    if (dgrf_describe(job, &info) || dgrf_variable(job, 1, &name)) return 1;
    printf("info|%d %d %d %d %d %d %s\n", (int)info.size[0], (int)info.size[1], (int)info.size[2],
           (int)info.realizations, (int)info.dimensions, (int)info.variables, name);
    if (dgrf_fill_box_float(job, "b", 2, 3, start, count, floats)) return 1;
    printf("box|");
    for (int i = 0; i < 140; i++) printf("%.9g ", floats[i]);
    if (dgrf_fill_points_double(job, "a", 1, 3, 2, points, doubles)) return 1;
    printf("\npoints|%.17g %.17g\n", doubles[0], doubles[1]);
    dgrf_close(job);
    dgrf_close(NULL);
    free(floats);
    return 0;
}
