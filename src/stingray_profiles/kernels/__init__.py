"""Numba and FINUFFT kernels: plain finite arrays, no units, no I/O, and no hold on the GIL.

Read `jit.py` first, and then `direct.py`, which the fast kernels must agree with.
"""
