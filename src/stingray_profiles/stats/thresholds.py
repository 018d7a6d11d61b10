"""Thresholds that several steps of a search share. A Fourier bin is 1/duration wide."""

import math

# These thresholds say how close two frequencies are.

# Two peaks within this many Fourier bins, the half-power width of a line, are the same peak.
SAME_PEAK = 0.5
# A line's main lobe and first side lobe extend this many Fourier bins.
SAME_LINE = 2.0
# Frequencies within this fraction of each other have much the same noise, and may be one source's sidebands.
NEARBY = 0.1
# Two frequencies are aliases if the spectral window correlates their powers at least this strongly.
ALIAS_CORRELATION = 0.1
# A line may be the alias of a trend if the spectral window has this much power there.
TREND_ALIAS = 0.3

# A broad peak has a Q, its centroid over its full width, between these. A broader one is noise by the usual convention
# (van der Klis 2006), and the sharpest QPOs that are known reach the upper limit (Barret et al. 2005, MNRAS 357, 1288).
BROADEST, NARROWEST = 2.0, 200.0

# No known binary has a period below this many seconds, so a faster narrow pulse is a pulsar's and not an eclipse.
SHORTEST_BINARY = 300.0

# These thresholds say how strong the evidence is. The odds are "strong" and beyond "very strong" on the scale of Kass &
# Raftery (1995, JASA 90, 773).

# A rival explanation is worth a look, or a warning, if the odds against it are lower than this.
CLOSE_ODDS = 20.0
# A rival explanation is dismissed at these odds, where its confidence would print as zero.
DECISIVE_ODDS = 1000.0
# A deviation of fewer standard deviations than this is attributed to chance.
SIGMAS = 3.0
# A harmonic surely holds signal if its Z² is above this, which noise reaches in 2 % of cases.
CLEAR_POWER = 8.0
# One of many frequencies holds a line if its power is this many times the noise, as 0.03 % of noise powers are.
LINE_POWER = 8.0
# A test for a special kind of signal gets this share of the false alarms.
SPECIAL_TEST = 0.2

# These thresholds say how much power matters.

# A peak belongs to a signal if subtracting the signal leaves less than this share of its power.
EXPLAINED = 0.5
# A change of a power or of the noise by less than this share is ignored. The default grid loses as much.
NEGLIGIBLE = 0.05
# A peak that is too low by this factor may still reach the threshold, between grid points or in lower noise.
MARGIN = 1.1
# Subtracting an approximate fit leaves about this share of the power that it stands for.
LEFT_BY_A_FIT = 0.02
# Residuals whose variance is below this share of the data's are rounding errors, and hold no signal.
ROUNDING = 1e-10

# These thresholds say how much data are needed.

# A period that repeats fewer times in the data cannot be told from a trend, so it is tried only if the user asks.
FEWEST_CYCLES = 4.0
# The scatter of fewer degrees of freedom may be near zero by chance, so it is not used as the noise.
FEWEST_DOF = 4
# Any four outliers share a phase at some period, so an eclipse needs at least five points.
FEWEST_DIPS = 5
# This many independent frequencies fix the white floor and the slope of red noise, and reach past the first line of a
# spectral window.
ENOUGH_FREQUENCIES = 512

# These thresholds limit how much work is done.

# A step that tries the best alternatives in turn gives up after this many.
MOST_TRIES = 5
# This many of a pass's highest peaks are fitted or listed.
MOST_PEAKS = 20
# At most this many signals are subtracted or fitted. A δ Scuti star from TESS may show over a hundred.
MOST_SIGNALS = 200
# A frequency is fitted with at most this many harmonics. More take long, and add little.
MOST_FITTED = 40
# One strong harmonic pays for at most this many empty ones before it. So a shape continues past the nulls in a
# transit's spectrum, but not to a distant harmonic that happens to coincide with another signal.
MOST_EMPTY_HARMONICS = 5

# This is the default log false-alarm probability of a detection. `best` and the noise model are found at this
# threshold.
USUAL = math.log(0.01)
