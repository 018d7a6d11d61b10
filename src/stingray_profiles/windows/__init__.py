"""The search over windows of time, for pulsations that come and go.

Read `space.py` first, which says which windows are searched and counts them. `scan.py` finds the peaks on a coarse tree
of windows, and `refine.py` moves each to its best start, stop and frequency. `searches/windows.py` then judges a window
as `find_candidates` would judge its data alone.
"""
