"""The steps of the loop for data whose noise has a spectrum: photons, counts and evenly sampled light curves.

Read `residuals.py` first. `remainder.py` holds the data and their noise, less any `outliers`. The steps are to
`nominate` a peak, to `fit` it with any `modulation`, to choose its `period`, and to find its `significance`.
"""
