/* A solver that fills when it is told to: it reads a side and a count, fills so many squares of
 * that side, and answers. A side of 0 makes it fork instead, as some solvers do. */
#define _XOPEN_SOURCE 700
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "dgrf.h"

int main(int argc, char **argv)
{
    dgrf_job *job;
    int side, count, code = dgrf_open_text(argv[argc - 1], &job);
    while (scanf("%d %d", &side, &count) == 2) {
        if (!side && !fork()) _exit(getchar() == EOF);
        const int64_t start[] = {0, 0}, sides[] = {side, side};
        float *values = malloc(sizeof(float) * (size_t)side * (size_t)side + 1);
        while (count--) code = dgrf_fill_box_float(job, NULL, count % 2, 2, start, sides, values);
        printf("%d %s\n", code, dgrf_message(job));
        fflush(stdout);
        free(values);
    }
    dgrf_close(job);
    return 0;
}
