"""The prewhitening loop that turns the peaks of a search into signals, for every kind of data.

Read `loop.py` first. The loop works on the `Residuals` interface of `signals.py`, which the packages `spectral` and
`uneven` implement, each with its own noise model. This package holds what they share: the scan for narrow eclipses
(`dips`), the rule that a longer period must predict (`prediction`), the refinement of peaks (`refine`), their `errors`,
the `relations` between them, and the presentation of the signals (`rows`, `messages` and `table`).
"""
