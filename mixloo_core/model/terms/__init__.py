"""The terms whose sum is a regression's linear predictor, one in each file."""
