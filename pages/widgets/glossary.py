"""The terms that tooltips explain."""

GLOSSARY = {
    "elpd": (
        "Expected log predictive density: the log density of each row's response under a fit that "
        "has not seen the row, summed over the rows. Higher is better. It means little alone: "
        "compare it between models of the same response."
    ),
    "SE": "Standard error: how much elpd would vary over new data. More draws do not lower it.",
    "MCSE": (
        "Monte Carlo standard error: how much the estimate would vary with another seed. More "
        "draws lower it. It is left blank where infinite variance makes it meaningless."
    ),
    "p_loo": (
        "The effective number of parameters: how much better the model fits rows that it has seen. "
        "A value well above the real number of parameters suggests a misspecified model."
    ),
    "Pareto k": (
        "How heavy the tail of a row's importance weights is. Above 0.5 the classical estimator "
        "has infinite variance; above 0.7 PSIS fails too. It says that the row is hard to compute, "
        "not that the row is wrong."
    ),
    "source": (
        "Where Best took the row's value from: the closed form (exact), plain posterior weights "
        "(classical), integration (integrated), a focused mixture (balanced), or a refit."
    ),
    "leverage": "How far a row's own response pulls its fitted value, from 0 to 1.",
    "LOO residual": "The response minus its leave-one-out prediction, in standard deviations.",
    "mixture share": "The share π of the paper's mixture that belongs to the fit without this row.",
    "R-hat": "Compares chains with each other. Near 1 they agree; above 1.05 they do not.",
    "ESS": "Effective sample size: how many independent draws the chains are worth.",
    "mean squared error": "Of the per-row estimates, against the exact or refitted values.",
}
GLOSSARY |= dict.fromkeys(["bulk ESS", "tail ESS", "smallest ESS"], GLOSSARY["ESS"])
GLOSSARY["largest R-hat"] = GLOSSARY["R-hat"]
