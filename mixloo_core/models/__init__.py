"""Families and priors, each defined once, and the model that joins them to a design."""
