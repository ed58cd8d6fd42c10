"""Pointwise log-likelihoods that another program has written."""
