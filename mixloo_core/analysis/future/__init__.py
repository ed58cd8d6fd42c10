"""Leave-future-out: log p(y_i | earlier rows) = log Z(earlier rows and i) − log Z(earlier rows)."""
