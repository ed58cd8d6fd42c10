"""Pure functions from log-likelihoods to leave-one-out estimates with Monte Carlo errors."""
