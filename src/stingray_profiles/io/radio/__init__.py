"""The products of PRESTO and SIGPROC.

Read `prepfold.py` first for folded candidates, and `dedispersed.py` for time series.
"""
