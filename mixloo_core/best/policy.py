"""Every threshold of `best`, each with its reason. Errors are Monte Carlo errors of log μ_i."""

# How precise a row should be

TOLERANCE = 0.01
"""A row with a larger error is integrated. At 1% of μ_i, the error of a total over a hundred hard
rows stays near 0.1, far below the difference of 4 that matters between models."""
MIXTURE_ABOVE = 2 * TOLERANCE
"""A second sample doubles the cost of a run, which should at least halve some row's error."""
REFIT_ABOVE = 5 * TOLERANCE
"""A refit costs as much as the posterior, and serves one row."""
PROGRAM_LENIENCE = 2.0
"""A multilevel Stan program is allowed errors this much larger than those three. Each further step
costs it about as much as the posterior, and its errors can still be refined on request."""
LARGEST_ERROR = 0.15
"""An error comes from linearising a logarithm. Beyond this, two errors each way are too skewed."""
SHORT_SETS_MARGIN = 1.15
"""The direct engine's error is known to a seventh, and it stops as soon as that looks small. With
effects its sets are short and their sums skewed, so the error is reported a seventh larger."""

# Judging weights

FEWEST_VISITS = 10
"""A mixture that has this many draws in a row's own component bounds the row's weights."""
EVEN_WEIGHTS = 0.8
"""Weights that keep this share of the draws are nearly constant, whatever their Pareto k says."""
CAUTION_FROM_K, CAUTION_FULL_K, FULL_CAUTION = 0.4, 0.7, 3.0
"""Between these k, an error is enlarged from once to three times before estimates are compared.
The variance is infinite from 0.5, which a fitted k misses by about 0.1. At 0.7 the real error falls
as S^−0.3 in place of S^−0.5, which is three times as much once a few hundred draws count."""
REMOTE_SPREAD, REMOTE_DRAWS = 2.0, 20
"""The sd of log weights is about the distance between the fits with and without the row, in
posterior sds. Beyond two, with few draws that count, no chain would pass between them."""

# Evidence from beyond a row's own weights

OWNERSHIP = 0.5
"""A row that supplies this share of the information about a parameter has it nearly to itself.
In a Gaussian model the share is the leverage, and plain weights have infinite variance above it."""
LOCAL_SHARE = 0.5
"""A coordinate that touches more than this share of the rows is common to them, and not local."""
OWNERSHIP_DRAWS = 32
"""A zero count is informative only at the draws near its cliff, about one in five."""
SIMILAR_SPREAD = 2.0
"""Rows are similar if the posterior sds of their log-likelihoods are within this factor. A row with
a parameter to itself has 0.7, so its company spans the leverages from 0.5 to 1."""
MANY_FAILURES, FAILING_SHARE = 3, 0.25
"""This many failures, and this share of the similar rows, make the passes among them luck. A fitted
k has an sd of about 0.13, so a quarter fail only where the true k is above 0.6."""
TRUSTED_VISITS = 100
"""Where plain weights are withdrawn, a mixture must visit the row's component this often. The far
part of such a component is reached in rare excursions, and ten draws can easily miss them all."""
DIVERGENT_SHARE = 0.0025
"""More divergences than this share of the draws mean that the sampler turns back from some region.
Healthy hierarchical models show a handful in 4,000 draws."""
EXPOSED_ERROR = REFIT_ABOVE
"""A row with a larger error rests on a tenth of the draws or less. Even a handful of divergences
may then have cut off a large part of its posterior, as in the neck of a funnel."""
UNMIXED_RHAT, UNMIXED_ESS = 1.1, 40
"""Chains beyond either have not mixed: each is worth under ten draws, too few to show an error."""
AUDITED_ROWS = 3
"""A kind of estimate that is wrong on half of its rows escapes three random ones once in eight, and
the three with the largest errors more rarely."""
AUDIT_ABOVE = TOLERANCE / 4
"""Weights with a smaller error vary by under a sixth, and leave no room for a hidden tail."""
AUDIT_CHAINS = 2
"""An audit's refits look for gross errors only, so each takes two chains of half the length."""
CHEAP_AUDIT = 60
"""With more effects, the audit's refits take longer than all else. Lines given the scales audit
such a program, and rows that hold little of any parameter but their own go without."""
SUSPECT_SHARE = 0.1
"""Refits audit a run in which plain weights failed on this share of the rows."""
DISAGREEMENT_ERRORS, DISAGREEMENT_SIZE = 4.0, 0.1
"""Two estimates disagree if they are this many joint errors apart, and this far. Chance does that
once in 16,000 rows, and a smaller gap changes no conclusion."""

# Integrating: the local form and the line form

PILOT_DRAWS = 200
"""They tell a row's error to about a fifth, and so how many draws it needs."""
PILOT_MARGIN = 2.0
"""Twice the draws that the pilot asks for, since its error may be a third too small."""
DOUBTFUL_GROWTH = 8
"""A doubtful pilot is repeated with 1,600 draws, at which the limit on k has nearly reached 0.7."""
WORTH_REPEATING = 1.5
"""With fewer draws than this multiple of the pilot's, the error would fall by under a fifth."""
TYPICAL_LINE_NODES = 15
"""A lattice over two normal densities that lie a few sds apart."""
TERMS_PER_DRAW = 600_000
"""The budget of a step in terms of the density, for each posterior draw: a few seconds in all."""
EVALUATIONS_PER_DRAW = 40
"""The same for a Stan program. NUTS spends about as many on a draw and its share of the warm-up."""
FEWEST_LINES = 3
"""The worst rows get a line whatever the budget says, since the alternative is a refit for each."""
LINE_DIMENSIONS = 20
"""With more coefficients, no one line adds anything to the collapsed form."""
MOST_LINE_DIMENSIONS = 1000
"""A Stan program's lines follow the covariance of its draws, which beyond this is mostly noise."""
MOST_FREE_DIMENSIONS = 600
"""Lines given the scales invert a curvature at each draw, which then takes about 20 ms."""
ENTANGLED_SHARE = 0.1
"""A row with this share in other local parameters may need them integrated out too. Shares are
measured one coordinate at a time, and so miss what two of them can do together."""
ENTANGLED_BUDGETS = 12
"""Lines for all rows may take this many steps' budgets: about what the local form, a mixture and
the refits would otherwise take."""

# The focused mixture

FOCUS_ABOVE = TOLERANCE / 4
"""Once a mixture is sampled anyway, it takes in every row that it can still improve."""
MOST_FOCUSED = 200
"""4,000 draws then give each component twenty."""
SHARE_POWER = 1.5
"""Shares are in proportion to this power of the errors. The power 1 would minimise the sum of the
squared errors, and 2 the largest."""
LARGEST_FOCUS_ERROR = 0.1
"""A larger error is itself mostly noise, and earns no larger share."""
POOLED_ADVANTAGE = 1.5
"""A pooled estimate replaces one whose error is up to this factor smaller. It has all the other's
draws and more, so a smaller error there means that it has missed a rare large weight."""

# Refits

MOST_REFITS, MOST_GROUP_REFITS = 5, 20
"""Little but a refit reaches a large group, and K-fold is expected to cost K of them."""
FEWEST_BRIDGING_DRAWS = 20
"""Two samples that overlap in fewer draws cannot be joined."""

# Refining

DEFAULT_TIME_LIMIT = 60.0
"""Seconds, where only a precision is given."""
ONE_ROUND_GAIN = 2**0.5
"""One more round of the same length divides an error by this. Larger gaps get longer rounds."""
LONGEST_ROUND, ROUND_VALUES = 4, 20_000_000
"""At four times the run's draws, warm-up wastes little. A round stores at most this many values."""
ROUNDS_LEFT = 5
"""A round is doubled only while the time left would hold two such rounds, and a margin: one that
the limit cuts short is mostly lost."""
