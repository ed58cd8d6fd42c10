"""From a model block to the rows' terms of the likelihood.

`flow` says what each value is made from, and `cells` which element of it. `terms` finds the
likelihood's terms and their rows, `writing` makes code of them, and `checking` tests that code.
`rows` takes these steps in turn, and `families` adds what predictions need.
"""
