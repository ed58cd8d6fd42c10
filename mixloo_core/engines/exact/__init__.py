"""The conjugate Gaussian model, which needs no Markov chain."""
