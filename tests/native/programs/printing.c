/* Prints between two calls, and returns the last call's code. */
#include <stdio.h>

#include "dgrf.h"

int main(int argc, char **argv)
{
    dgrf_job *job;
    dgrf_info info;
    int error = dgrf_open_text(argv[argc - 1], &job);
    fputs("The job is open.\n", stdout);
    fflush(stdout);
    fputs("The job is open.\n", stderr);
    if (!error) error = dgrf_describe(job, &info);
    dgrf_close(job);
    return error;
}
