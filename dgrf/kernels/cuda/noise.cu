// Normal numbers that depend on a 64-bit code alone.
// The series are cut where the CPU kernel cuts them, so that both give the same numbers.

typedef unsigned long long code;

// sin(2 pi x) for |x| <= 1/4.
INLINE double short_sine(double x) {
    const double angle = 6.283185307179586 * x;
    double total = 1;
#pragma unroll
    for (int n = 6; n > 0; n--) total = 1 - total * (angle * angle) * (1.0 / (2 * n * (2 * n + 1)));
    return total * angle;
}

// Split x into a power of two and a factor within a root of two of 1, whose logarithm is an atanh.
INLINE double short_log(double x) {
    const whole root_half = 0x3FE6A09E667F3BCDLL, one = 0x3FF0000000000000LL;
    const whole bits = __double_as_longlong(x) + (one - root_half);
    const double factor = __longlong_as_double((bits & ((1LL << 52) - 1)) + root_half);
    const double ratio = (factor - 1) / (factor + 1);
    double total = 0;
#pragma unroll
    for (int n = 6; n >= 0; n--) total = total * (ratio * ratio) + 2.0 / (2 * n + 1);
    return (double)((bits >> 52) - 1023) * 0.6931471805599453 + total * ratio;
}

// SplitMix64 of the code, then Box-Muller: 40 bits for the radius and 24 for the angle.
KERNEL noise(real* __restrict__ out, const code* __restrict__ rows,
             const code* __restrict__ columns, whole height, whole width) {
    const whole n = thread_number();
    if (n >= height * width) return;
    code bits = rows[n / width] + columns[n % width];
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL;
    bits ^= bits >> 31;
    const double uniform = ((double)(bits >> 24) + 0.5) * (1.0 / (1LL << 40));
    const double angle = ((double)(bits & 0xFFFFFF) + 0.5) * (1.0 / (1 << 25)) - 0.25;
    out[n] = (real)(sqrt(-2 * short_log(uniform)) * short_sine(angle));
}
