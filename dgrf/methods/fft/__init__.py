"""FFT-MA and the Fourier integral method: a field as filtered noise on a periodic box."""
