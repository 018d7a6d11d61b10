"""The loop that turns the peaks of a search into signals, for every kind of data. Read `loop.py` first.

The loop works on the `Residuals` of `signals.py`, which `spectral` and `uneven` implement, each with its own
description of the noise. This folder holds what they share: the prior on pulse `shapes`, the scan for narrow `dips`,
how peaks are refined (`refine`) and related (`relations`), and how signals become `rows`, `messages` and a `table`.
"""
