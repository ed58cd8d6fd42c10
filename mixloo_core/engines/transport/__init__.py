"""The transport engine: a Markov chain that has no trouble with a funnel.

Given its few scales, the other unknowns of a multilevel model are nearly normal. The chain measures
them against that normal distribution, so they follow wherever the scales go. Every move is accepted
or refused by the true density: a poor approximation costs time, and never correctness.
"""
