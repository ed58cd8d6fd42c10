"""From files to a typed table, or to log-likelihoods."""
