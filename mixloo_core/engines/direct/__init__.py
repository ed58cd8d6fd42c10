"""The direct engine: quasi-random importance sampling, with no Markov chain.

log μ_i = log Z − log Z_−i, where Z is the posterior's normalising constant and Z_−i that of the
posterior without row i. docs/methods.md describes the method.
"""
