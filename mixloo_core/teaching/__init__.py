"""Examples, lessons, and the experiments of the paper."""
