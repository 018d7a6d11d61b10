"""Data as the score test sees them, and their power at a trial or over a tile: plain arrays in SI.

Read `trial.py` first, and then `base.py`. `transform.py` is the fast path.
"""
