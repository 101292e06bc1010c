// Turning bands: add up the samples of many lines.

#define TABLE 4096  // entries of the index tables that a block holds at a time

// A thread for each cell. A block is a compact brick, so it reads a short stretch of each line, and
// its parts of the three tables pass through shared memory.
KERNEL project_box(real* __restrict__ out, const float* __restrict__ lines,
                   const int* __restrict__ slow, const int* __restrict__ middle,
                   const int* __restrict__ fast, whole count, whole samples, whole depth,
                   whole height, whole width) {
    __shared__ int table[TABLE];
    const int nx = blockDim.x, ny = blockDim.y, nz = blockDim.z, edges = nx + ny + nz;
    const int x = threadIdx.x, y = threadIdx.y, z = threadIdx.z, step = TABLE / edges;
    const whole across = (width + nx - 1) / nx, down = (height + ny - 1) / ny, brick = blockIdx.x;
    const whole left = brick % across * nx, top = brick / across % down * ny;
    const whole front = brick / across / down * nz;
    const bool inside = left + x < width && top + y < height && front + z < depth;
    double total = 0;
    for (whole first = 0; first < count; first += step) {
        const int length = tile_length(first, count, step);
        for (int n = (z * ny + y) * nx + x; n < length * edges; n += nx * ny * nz) {
            const whole line = first + n / edges;
            const int k = n % edges, j = k - nx, i = j - ny;
            if (j < 0) table[n] = left + k < width ? fast[line * width + left + k] : 0;
            else if (i < 0) table[n] = top + j < height ? middle[line * height + top + j] : 0;
            else table[n] = front + i < depth ? slow[line * depth + front + i] : 0;
        }
        __syncthreads();  // the tables are loaded
        if (inside) {
            real part = 0;
#pragma unroll 8
            for (int l = 0; l < length; l++) {
                const int* row = table + l * edges;
                part += lines[(first + l) * samples + (row[x] + row[nx + y] + row[nx + ny + z])];
            }
            total += part;
        }
        __syncthreads();  // the tables are used up
    }
    if (inside) out[((front + z) * height + top + y) * width + left + x] += (real)total;
}

// These intrinsics are never fused. One rounding in place of two could pick the next sample, and a
// point would then differ from the node of a grid at the same place.
INLINE int sample_along(double x, double rate, double shift) {
    return (int)__dadd_rn(__dmul_rn(x, rate), shift);
}

// A thread for each point. The lines' rates and shifts pass through shared memory.
KERNEL project_points(real* __restrict__ out, const float* __restrict__ lines,
                      const double* __restrict__ points, const double* __restrict__ rates,
                      const double* __restrict__ shifts, whole count, whole samples, whole size) {
    __shared__ double rate[3 * THREADS], shift[3 * THREADS];
    const whole p = thread_number() < size ? thread_number() : size - 1;
    const double place[3] = {points[p], points[size + p], points[2 * size + p]};
    double total = 0;
    for (whole first = 0; first < count; first += THREADS) {
        const int length = tile_length(first, count, THREADS);
        for (int n = threadIdx.x; n < 3 * length; n += THREADS) {
            rate[n] = rates[3 * first + n];
            shift[n] = shifts[3 * first + n];
        }
        __syncthreads();  // the lines are loaded
        real part = 0;
#pragma unroll 8
        for (int l = 0; l < length; l++) {
            int at = 0;
            for (int a = 0; a < 3; a++) {
                at += sample_along(place[a], rate[3 * l + a], shift[3 * l + a]);
            }
            part += lines[(first + l) * samples + at];
        }
        total += part;
        __syncthreads();  // the lines are used up
    }
    if (thread_number() < size) out[p] += (real)total;
}
