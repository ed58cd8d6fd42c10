"""One analysis: the methods, the result, and what can be said of it."""
