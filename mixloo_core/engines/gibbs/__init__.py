"""Gibbs sampling, and the latent scales that let the coefficients be integrated out."""
