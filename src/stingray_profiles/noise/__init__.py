"""The noise of the data: what power pure noise is expected to have.

`models.py` has a class for each noise that a search can assume. The measured noise is a fitted spectrum (`spectrum.py`)
or, for uneven light curves, a process in time (`curve.py`). `pulse.py` gives either at the harmonics of one ephemeris.
"""
