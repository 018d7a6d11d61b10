"""The steps of the loop for unevenly sampled light curves, whose noise has no spectrum to measure.

Read `residuals.py` first. `curve.py` holds the points, and `random_walk.py` their red noise. "Is there a signal?" is
answered in `detection.py` and `eclipses.py`, and "which period is it?" in `period.py`, with the fits of `evidence.py`.
"""
