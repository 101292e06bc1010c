// A `RadialTable`: a function of distance, as cubic pieces in its square.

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
