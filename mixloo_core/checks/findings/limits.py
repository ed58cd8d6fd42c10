"""The thresholds of the checks. `python -m benchmarks findings` measures their joint effect."""

FALSE_ALARM = 0.01
"""The chance that one check fires on a sound model, over all the columns that it tests. Up to seven
checks apply to a model, and most of their tests are on the safe side."""
CLEAR_GAIN = 3.0
"""In log-likelihood, for one more parameter that is zero in a sound model and cannot be negative.
Chance gives this much with probability 0.007."""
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
NO_BETTER = 1.0
"""The elpd by which a model must beat its intercept. Useless predictors reach it once in twenty."""
