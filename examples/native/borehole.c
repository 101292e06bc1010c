/* dgrf's own interface, with no MPI: a job's field at points down a slanting borehole.
 *
 *   cc borehole.c $(pkg-config --cflags --libs dgrf) -o borehole
 *   ./borehole
 */
#include <stdio.h>

#include "dgrf.h"

static const char *text = "seed = 1\n"
                          "mean = 3000\n"
                          "grid = {size = [100, 100, 100], spacing = 10}\n"
                          "model = {kind = 'von_karman', length = 80, hurst = 0.3, sigma = 150}\n";

int main(void)
{
    const double points[4][3] = {{500, 500, 0}, {505, 500, 250}, {520, 500, 500}, {545, 500, 750}};
    float speeds[4];

    dgrf_job *job;
    int error = dgrf_open_text(text, &job);
    if (!error) error = dgrf_fill_points_float(job, NULL, 0, 3, 4, points[0], speeds);
    if (error) fprintf(stderr, "%s\n", dgrf_message(job));
    dgrf_close(job);

    for (int i = 0; !error && i < 4; i++) printf("%3.0f m: %.1f m/s\n", points[i][2], speeds[i]);
    return error;
}
