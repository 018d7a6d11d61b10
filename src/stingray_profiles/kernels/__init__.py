"""Numba and FINUFFT kernels: plain finite arrays, no units, no I/O, and no hold on the GIL."""
