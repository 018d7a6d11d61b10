"""The candidates of a sparse light curve, whose errors cannot be trusted and whose noise has no spectrum to measure.

Read `sources.py` first. "Is there a signal?" is answered in `detection.py` and `eclipses.py`, and "which period is
it?" in `rivals.py` and `evidence.py`. `curve.py` holds the points, and `wander.py` the noise's slow changes.
"""
