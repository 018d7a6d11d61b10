"""Phase as a function of time: ephemerides, par files and the parameters of a search.

Read `ephemeris.py` first; `rotation.py` has its arithmetic, and `parameters.py` what a search may vary.
"""
