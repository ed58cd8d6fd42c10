"""The thresholds of the checks. `python -m benchmarks findings` measures their joint effect."""

FALSE_ALARMS = 0.03
"""The chance that any check fires on a sound model. The checks that apply share it equally, and
each shares its part among the columns and the shapes that it tests."""
AS_GOOD = 2.0
"""In elpd. A simpler remedy is offered if it falls short of the best by no more than this."""
SMALLEST_GAIN_A_ROW = 0.001
"""On a long table everything is significant. A fault that costs less than this is passed over."""
FEWEST_ROWS = 15
"""With fewer, no pattern in the residuals can be told from chance."""
FEW_ROWS = 0.08
"""More than this share of the rows are no longer exceptions."""
GROSS = 10.0
"""Errors this many times the size of all others bend the fit so far that they fake any pattern."""
LARGE_DIVERGENCE = 1.125
"""Without such a row, the fit moves by 1.5 posterior sds, which changes what one would report."""
LEVERAGE = 0.1
"""Among up to 200 rows, one with less has ordinary predictors, and moves the fit as an outlier."""
MOST_COLUMNS = 50
"""Of the unused columns of labels, only so many are tested."""
LEFTOVER = 0.2
"""A fault that costs less than this share of a fault of the mean is probably what is left of it."""
