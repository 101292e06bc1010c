// Correlating variables: a triangular factor at each wavenumber, times independent noises.

// A thread factors one matrix, over its entries, whose precision the later rows need.
KERNEL factor(real* __restrict__ out, double* entries, const double* __restrict__ floors,
              whole size, whole count) {
    const whole n = thread_number();
    if (n >= count) return;
    for (whole i = 0; i < size; i++) {
        const whole own = i * (i + 1) / 2 * count + n;
        const double variance = entries[own + i * count];
        double left = variance > 0 ? variance : 0;
        for (whole j = 0; j < i; j++) {
            const whole other = j * (j + 1) / 2 * count + n;
            double value = entries[own + j * count];
            for (whole k = 0; k < j; k++)
                value -= entries[own + k * count] * entries[other + k * count];
            value *= entries[other + j * count];  // the inverse of that row's pivot
            if (value * value > left) value = value < 0 ? -sqrt(left) : sqrt(left);
            left = left > value * value ? left - value * value : 0;
            out[own + j * count] = (real)(entries[own + j * count] = value);
        }
        out[own + i * count] = (real)sqrt(left);
        const double least = fmax(fmax(left, floors[i]), fmax(1e-12 * variance, 1e-300));
        entries[own + i * count] = left / least / sqrt(least);
    }
}

// A thread takes all variables of one wavenumber and realisation, the last variable first.
KERNEL mix(Complex* spectra, const real* __restrict__ factors, const double* __restrict__ size,
           whole variables, whole count, whole rows, whole factor_rows, whole width) {
    const whole n = thread_number(), each = count * rows * width;
    if (n >= each) return;
    const whole a = n / width % rows, row = a < factor_rows ? a : rows - a;
    for (whole i = 0; i < variables && *size != 0; i++) {
        double re = spectra[i * each + n].re;
        const double im = spectra[i * each + n].im;
        if (re * re + im * im == 0) re = 1;
        const double scale = *size / sqrt(re * re + im * im);
        spectra[i * each + n] = Complex{(real)(re * scale), (real)(im * scale)};
    }
    for (whole i = variables - 1; i >= 0; i--) {
        Complex total = {0, 0};
        for (whole j = 0; j <= i; j++) {
            const real factor =
                factors[((i * (i + 1) / 2 + j) * factor_rows + row) * width + n % width];
            total.re += factor * spectra[j * each + n].re;
            total.im += factor * spectra[j * each + n].im;
        }
        spectra[i * each + n] = total;
    }
}
