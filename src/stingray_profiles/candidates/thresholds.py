"""Thresholds that several steps share. A Fourier bin is 1/duration wide."""

# Fourier bins. Two peaks within the half-power width of a line are one.
SAME_PEAK = 0.5
# Fourier bins. A line's main lobe and first side lobe reach this far.
SAME_LINE = 2.0
# Two frequencies are aliases if the spectral window correlates their powers at least this strongly.
ALIAS_CORRELATION = 0.1
# A peak belongs to a signal if subtracting the signal leaves less than this share of its power.
EXPLAINED = 0.5
# A rival period is worth a warning if the odds against it are lower than this.
CLOSE_ODDS = 20.0
# A period that repeats fewer times in the data cannot be told from a trend, so it is tried only if the user asks.
FEWEST_CYCLES = 4.0
# A harmonic surely holds signal if its Z² is above this, which noise reaches in 2 % of cases.
CLEAR_POWER = 8.0
# A rival period with lower odds than these is not listed, since its confidence would print as zero.
NEGLIGIBLE_ODDS = 1e-3
# The user is warned of a drift that costs a steady pulse this share of its power: as much as the grid may lose.
NOTABLE_DRIFT = 0.05
