// Sums of plane waves: directly at points, or spread onto a plane of wavenumbers.

// A thread for each point. Waves pass through shared memory, and the point is written once.
KERNEL sum_waves(real* __restrict__ out, const double* __restrict__ points,
                 const real* __restrict__ amplitudes, const double* __restrict__ phases,
                 const double* __restrict__ rates, whole count, whole waves) {
    __shared__ double tile[THREADS][4];
    __shared__ real sizes[THREADS];
    // Threads beyond the end still load waves, and must reach the barriers.
    const whole p = thread_number() < count ? thread_number() : count - 1;
    const double x = points[3 * p], y = points[3 * p + 1], z = points[3 * p + 2];
    double total = 0;
    for (whole first = 0; first < waves; first += THREADS) {
        const int length = tile_length(first, waves, THREADS), mine = threadIdx.x;
        if (mine < length) {
            for (int a = 0; a < 3; a++) tile[mine][a] = rates[a * waves + first + mine];
            tile[mine][3] = phases[first + mine];
            sizes[mine] = amplitudes[first + mine];
        }
        __syncthreads();  // the waves are loaded
        real part = 0;
#pragma unroll 4
        for (int j = 0; j < length; j++) {
            const double* wave = tile[j];
            const double turns = fma(wave[2], z, fma(wave[1], y, fma(wave[0], x, wave[3])));
            part += sizes[j] * cosine(half_turns(turns));
        }
        total += part;
        __syncthreads();  // the waves are used up
    }
    if (thread_number() < count) out[p] += (real)total;
}

// Spreading is a gather, in three steps. With no atomics, it gives the same bits each time.

// starts[cell] = the first wave whose corner is at that cell or later. It has one cell to spare.
KERNEL find_starts(whole* __restrict__ starts, const int* __restrict__ corners, whole waves,
                   whole height, whole width) {
    const whole cell = thread_number();
    if (cell > height * width) return;
    whole low = 0, high = waves;
    while (low < high) {
        const whole j = (low + high) / 2;
        if (corners[j] * width + corners[waves + j] < cell) low = j + 1;
        else high = j;
    }
    starts[cell] = low;
}

// values[p, j] = wave j at the position of plane p.
KERNEL evaluate_waves(Complex* __restrict__ values, const real* __restrict__ amplitudes,
                      const double* __restrict__ phases, const double* __restrict__ rates,
                      const double* __restrict__ positions, whole count, whole waves) {
    const whole n = thread_number();
    if (n >= count * waves) return;
    const whole p = n / waves, j = n % waves;
    double turns = phases[j];
    for (int a = 0; a < 3; a++) turns += rates[a * waves + j] * positions[3 * p + a];
    const real angle = half_turns(turns);
    values[n] = {amplitudes[j] * cosine(angle), amplitudes[j] * sine(angle)};
}

// A thread for each cell of each plane. The waves that reach it from a row of corners are one run.
KERNEL gather_waves(Complex* __restrict__ planes, const Complex* __restrict__ values,
                    const whole* __restrict__ starts, const int* __restrict__ corners,
                    const real* __restrict__ row_taps, const real* __restrict__ column_taps,
                    whole count, whole waves, whole height, whole width, whole tall, whole wide) {
    const whole n = thread_number();
    if (n >= count * height * width) return;
    const whole p = n / (height * width), row = n / width - p * height, column = n % width;
    const whole leftmost = column < wide ? 0 : column - wide + 1;
    // A smooth model puts thousands of waves in one cell, which is too many to add up in a float.
    double re = 0, im = 0;
    for (whole a = 0; a < tall && a <= row; a++) {
        const whole* runs = starts + (row - a) * width;
        for (whole j = runs[leftmost], stop = runs[column + 1]; j < stop; j++) {
            const whole b = column - corners[waves + j];
            const double tap = row_taps[j * tall + a] * column_taps[j * wide + b];
            const Complex value = values[p * waves + j];
            re += tap * value.re;
            im += tap * value.im;
        }
    }
    if (re != 0 || im != 0) planes[n] = {(real)(planes[n].re + re), (real)(planes[n].im + im)};
}
