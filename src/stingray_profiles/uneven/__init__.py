"""The steps of the prewhitening loop for unevenly sampled light curves, whose noise spectrum cannot be measured.

Read `residuals.py` first. `noise/detection.py` and `eclipses.py` test whether there is a signal. `period.py` chooses
its period among the best peaks of `ranking.py`, using the fits of `evidence.py` beside the other signals of `lines.py`.
The points and their noise are those of `noise/curve.py`.
"""
