"""The terms whose sum is a linear predictor: coefficients, group effects and smooths."""
