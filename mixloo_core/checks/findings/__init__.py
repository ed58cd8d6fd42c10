"""What is wrong with a model, judged by its leave-one-out predictions.

Each check is a file that is named after its question. `search` asks them in order, by way of
`of_the_mean` and `of_the_errors`, and `limits` holds their thresholds.
docs/findings.md describes them.
"""
