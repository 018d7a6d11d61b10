"""From the peaks of a search to its sources, one step a file. Read `prewhitening.py` first.

It repeats: `nominate` a peak and `refine` it; fit it, with any `modulation`; find its `significance` against the
noise in the `residuals`; choose its `period`; and see if it is one of the `relations` of an earlier source.
"""
