// A radial function on a box of lags or of wavenumbers.

KERNEL radial_box(real* __restrict__ out, const Cubic* __restrict__ pieces, whole count,
                  whole first, const double* __restrict__ metric, const double* __restrict__ slow,
                  const double* __restrict__ middle, const double* __restrict__ fast, whole depth,
                  whole height, whole width) {
    const whole n = thread_number();
    if (n >= depth * height * width) return;
    const Function f = {pieces, count, first, metric};
    out[n] = (real)f.at(f.scaled(node_of(n, slow, middle, fast, height, width)));
}
