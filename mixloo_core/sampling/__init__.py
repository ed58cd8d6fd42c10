"""The draws of one analysis: how many to take, each target sampled once, and their health."""
