"""The names that the help lists. Their registries need NumPy, which the help does not wait for.

A test keeps each list equal to its registry.
"""

FAMILIES = (
    "gaussian, student-t, gamma, weibull, lognormal, beta, bernoulli, binomial, ordinal, "
    "categorical, poisson, negative-binomial, zero-inflated-poisson, "
    "zero-inflated-negative-binomial"
)
LINKS = "probit, cloglog"
PRIORS = "normal, laplace, student-t, horseshoe, flat"
ENGINES = "exact, direct, gibbs, transport, stan, cmdstan, nuts"
METHODS = (
    "best, exact, refit, integrated, balanced, smc, mixture, psis, classical, bronze, tempered, "
    "waic"
)
STUDIES = (
    "leverage, dimension, draws, bladder, bladder-laplace, logistic, silver, smc, leukaemia, "
    "stackloss, tempering"
)
DELIMITERS = "tab, semicolon, comma, pipe, space"
DECIMALS = "point, comma"
TYPES = "number, date, logical, category, date-dmy, date-mdy"
