"""Twins of the CPU's kernels in plain NumPy, so that a small job never imports Numba.

Each function here calls its kernel in `dgrf.kernels.cpu` when the work cannot afford the twin: see
`dgrf.core.allowance`. `Backend` says what most of them compute.
"""
