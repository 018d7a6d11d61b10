"""The model of periodic signals, from which a search's rows, `fit` and `arrival_times` take their numbers.

A signal has a `Shape`: a Fourier series and any eclipses, with an amplitude for each band. `points.py` holds a light
curve with its noise, and `folds.py` gives photons the same form. `solve.py` fits the signals to those points, and
`choice.py` chooses their shapes. `wander.py` widens the errors of a signal that is not steady. Read `solve.py` first.
"""
