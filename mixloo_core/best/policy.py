"""The thresholds of the stages of `best`, each with its reason.

Errors are Monte Carlo errors of log μ_i. The engines' own thresholds stand beside their code.
"""

# How precise a row should be

TOLERANCE = 0.01
"""A row with a larger error is integrated. At 1% of μ_i, the error of a total over a hundred hard
rows stays near 0.1, far below the difference of 4 that matters between models."""
REFIT_ABOVE = 5 * TOLERANCE
"""A refit costs as much as the posterior, and serves one row."""
LARGEST_ERROR = 0.15
"""An error comes from linearising a logarithm. Beyond this, two errors each way are too skewed."""

# Evidence from beyond a row's own weights

OWNERSHIP = 0.5
"""A row that supplies this share of the information about a parameter has it nearly to itself.
In a Gaussian model the share is the leverage, and plain weights have infinite variance above it."""
SIMILAR_SPREAD = 2.0
"""Rows are similar if the posterior sds of their log-likelihoods are within this factor. A row with
a parameter to itself has 0.7, so the rows like it span the leverages from 0.5 to 1."""
MANY_FAILURES, FAILING_SHARE = 3, 0.25
"""This many failures, and this share of the similar rows, make the passes among them luck. A fitted
k has an sd of about 0.13, so a quarter fail only where the true k is above 0.6."""
DIVERGENT_SHARE = 0.0025
"""More divergences than this share of the draws mean that the sampler turns back from some region.
Healthy hierarchical models show a handful in 4,000 draws."""
UNMIXED_RHAT, UNMIXED_ESS = 1.1, 40
"""Chains beyond either have not mixed: each is worth under ten draws, too few to show an error."""
AUDITED_ROWS = 3
"""A kind of estimate that is wrong on half of its rows escapes three random ones once in eight, and
the three with the largest errors more rarely."""
DISAGREEMENT_ERRORS, DISAGREEMENT_SIZE = 4.0, 0.1
"""Two estimates disagree if they are this many joint errors apart, and this far. Chance does that
once in 16,000 rows, and a smaller gap changes no conclusion."""

# Integrating

PILOT_DRAWS = 256
"""They tell a row's error to about a fifth. Each further round takes four times as many."""
TERMS_PER_DRAW = 600_000
"""The budget of all integrating, in terms of the likelihood for each posterior draw."""
WORTH_THE_BUDGET = 30
"""A row in doubt is worth the whole budget, and so is one with an error of this many tolerances.
Others are worth less, as their squared error is."""
LINE_DIMENSIONS = 20
"""With more coefficients, no one line adds anything to the collapsed form, and EP is close."""

# Approximating

WITNESSES = 30
"""The fewest rows whose Monte Carlo estimates can show how large an approximation's errors are."""
LEAST_SHARE = 0.25
"""The sample has this share in an estimate at least, as a hundred rows cannot show errors under
this share of their own. An approximation that earns less is left out."""

# More samples

MOST_FOCUSED = 200
"""Rows in the mixture. 4,000 draws then give each component twenty."""
MOST_REFITS, MOST_GROUP_REFITS = 5, 20
"""Little but a refit reaches a large group, and K-fold is expected to cost K of them."""

# Refining

DEFAULT_TIME_LIMIT = 60.0
"""Seconds, where only a precision is given."""
LONGEST_ROUND, ROUND_VALUES = 4, 20_000_000
"""At four times the run's draws, warm-up wastes little. A round stores at most this many values."""
