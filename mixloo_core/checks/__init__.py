"""Checks of a model: leverage, influence, predictions and their calibration."""
