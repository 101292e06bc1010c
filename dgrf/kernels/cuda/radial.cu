// A `RadialTable`, on a box of lags and summed over sources. All of it is in double precision,
// since kriging weights are large and cancel.

#define SOURCES 128  // in a tile
#define GROUP 8      // realisations that share each evaluation of the table

struct Vector {
    double a, b, c;
};

struct alignas(16) Cubic {
    double powers[4];
};

struct Function {
    const Cubic* __restrict__ pieces;
    whole count, first;
    const double* __restrict__ metric;

    // The roundings are spelt out, so that equal places stay equal wherever this is inlined.
    INLINE double scaled_along(int row, Vector v) const {
        const double* m = metric + 3 * row;
        return fma(m[0], v.a, fma(m[1], v.b, __dmul_rn(m[2], v.c)));
    }

    INLINE Vector scaled(Vector v) const {
        return {scaled_along(0, v), scaled_along(1, v), scaled_along(2, v)};
    }

    INLINE double at(Vector scaled_lag) const {
        const Vector v = scaled_lag;
        const double square = v.a * v.a + v.b * v.b + v.c * v.c;
        const whole bits = __double_as_longlong(square) >> SHIFT, i = bits - first;
        const Cubic cubic = pieces[i < 0 ? 0 : i < count ? i : count - 1];
        const double t = square - __longlong_as_double(bits << SHIFT), *c = cubic.powers;
        return c[0] + t * (c[1] + t * (c[2] + t * c[3]));
    }
};

INLINE Vector operator-(Vector u, Vector v) { return {u.a - v.a, u.b - v.b, u.c - v.c}; }

INLINE Vector row_of(const double* table, whole i) {
    return {table[3 * i], table[3 * i + 1], table[3 * i + 2]};
}

INLINE Vector node_of(whole n, const double* slow, const double* middle, const double* fast,
                      whole height, whole width) {
    return {slow[n / width / height], middle[n / width % height], fast[n % width]};
}

KERNEL radial_box(real* __restrict__ out, const Cubic* __restrict__ pieces, whole count,
                  whole first, const double* __restrict__ metric, const double* __restrict__ slow,
                  const double* __restrict__ middle, const double* __restrict__ fast, whole depth,
                  whole height, whole width) {
    const whole n = thread_number();
    if (n >= depth * height * width) return;
    const Function f = {pieces, count, first, metric};
    out[n] = (real)f.at(f.scaled(node_of(n, slow, middle, fast, height, width)));
}

// Add the sources at this thread's `target`. Places are scaled from a nearby `origin`, so that
// large coordinates lose no digits. Every thread of the block must call this.
static INLINE void add_sources(real* out, whole size, Function f, Vector origin, Vector target,
                               const double* sources, const double* weights, whole total,
                               whole realizations) {
    __shared__ Vector places[SOURCES];
    __shared__ double shares[GROUP][SOURCES];
    const Vector here = f.scaled(target - origin);
    for (whole group = 0; group < realizations; group += GROUP) {
        const int members = tile_length(group, realizations, GROUP), mine = threadIdx.x;
        double sums[GROUP] = {};
        for (whole start = 0; start < total; start += SOURCES) {
            const int length = tile_length(start, total, SOURCES);
            if (mine < length) {
                places[mine] = f.scaled(row_of(sources, start + mine) - origin);
                const double* row = weights + (start + mine) * realizations + group;
                for (int r = 0; r < members; r++) shares[r][mine] = row[r];
            }
            __syncthreads();  // the sources are loaded
            for (int s = 0; s < length; s++) {
                const double value = f.at(here - places[s]);
#pragma unroll
                for (int r = 0; r < GROUP; r++) {
                    if (r < members) sums[r] += shares[r][s] * value;
                }
            }
            __syncthreads();  // the sources are used up
        }
#pragma unroll
        for (int r = 0; r < GROUP; r++) {
            const whole n = (group + r) * size + thread_number();
            if (r < members && thread_number() < size) out[n] = (real)(out[n] + sums[r]);
        }
    }
}

KERNEL radial_sum_box(real* __restrict__ out, const Cubic* __restrict__ pieces, whole count,
                      whole first, const double* __restrict__ metric,
                      const double* __restrict__ slow, const double* __restrict__ middle,
                      const double* __restrict__ fast, whole depth, whole height, whole width,
                      const double* __restrict__ sources, const double* __restrict__ weights,
                      whole total, whole realizations) {
    const whole size = depth * height * width, n = thread_number() < size ? thread_number() : 0;
    const Vector origin = {slow[0], middle[0], fast[0]};
    add_sources(out, size, {pieces, count, first, metric}, origin,
                node_of(n, slow, middle, fast, height, width), sources, weights, total,
                realizations);
}

KERNEL radial_sum_points(real* __restrict__ out, const Cubic* __restrict__ pieces, whole count,
                         whole first, const double* __restrict__ metric,
                         const double* __restrict__ points, whole size,
                         const double* __restrict__ sources, const double* __restrict__ weights,
                         whole total, whole realizations) {
    const whole n = thread_number() < size ? thread_number() : 0;
    add_sources(out, size, {pieces, count, first, metric}, row_of(points, 0), row_of(points, n),
                sources, weights, total, realizations);
}
