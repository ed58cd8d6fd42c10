"""The rows that an estimate rests on.

A `guide` forecasts the estimate without any set of rows, cheaply and roughly. `proposals` searches
those forecasts, and `search` refits what it proposes, and takes a new guide from each refit.
"""
