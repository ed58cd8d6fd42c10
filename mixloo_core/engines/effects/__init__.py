"""Group effects and smooths, integrated out of the likelihood.

With φ for the other unknowns and L(φ) for the likelihood without its effects, a piece of the data
(a row, or a group that is left out together) has the log-likelihood log L − log L without it.
docs/methods.md describes the method.
"""
