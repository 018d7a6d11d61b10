"""The search over circular orbits. Read `space.py` first.

A `bank` of templates covers that space, the `screen` finds their highest peaks, and `nominate` hands them to the loop
of `candidates`, refined in all parameters by `fit`. `binaries` gives each signal its errors and its rival orbits.
"""
