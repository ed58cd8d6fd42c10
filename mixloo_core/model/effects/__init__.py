"""Group effects and smooths: normal coefficients with unknown sds, which can be integrated out."""
