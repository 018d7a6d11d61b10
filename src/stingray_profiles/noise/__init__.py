"""The noise of the data: what power pure noise is expected to have.

`models.py` has a class for each noise that a search can assume. The measured noise is a fitted spectrum (`spectrum.py`)
or, for uneven light curves, a process in time (`curve.py`), against which `detection.py` tests a signal. `pulse.py`
gives either noise at the harmonics of one ephemeris.
"""
