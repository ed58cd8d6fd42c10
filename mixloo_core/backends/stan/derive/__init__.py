"""From a model block to the rows' terms of the likelihood.

`flow` says what each value is made from, and `cells` which element of it. `terms` finds the
summands of the density, `placing` their rows, and `planning` decides which are the likelihood.
`writing` makes code of those, and `checking` tests that code. `rows` takes these steps in turn,
and `families` adds what predictions need.
"""
