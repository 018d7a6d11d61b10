"""The power at many trials: the grid, its tiles, where they run, and checkpoints.

Read `plan.py` first, which defines a search, and then `power.py`, which computes it.
"""
