"""What the terms and the columns mean: for the report, the Glossary page and the tooltips."""

import re

TERMS = {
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
        "Where Best took the row's value from: the closed form (exact), the direct engine "
        "(direct), plain posterior weights (classical), integration (integrated), "
        "a focused mixture (balanced), or a refit. A propagated value is one of these, moved "
        "towards an approximation as far as the samples bear that out."
    ),
    "leverage": "How far a row's own response pulls its fitted value, from 0 to 1.",
    "LOO residual": "The response minus its leave-one-out prediction, in standard deviations.",
    "mixture share": "The share π of the paper's mixture that belongs to the fit without this row.",
    "R-hat": "Compares chains with each other. Near 1 they agree; above 1.05 they do not.",
    "ESS": "Effective sample size: how many independent draws the chains are worth.",
    "mean squared error": "Of the per-row estimates, against the exact or refitted values.",
    "posterior": "What the data and the prior together say about the parameters.",
    "leave-one-out": "Predicting each row from a fit to all the other rows.",
    "importance weight": (
        "How much a draw from one distribution counts when it stands in for a draw from another."
    ),
    "flag": "A method's warning that it cannot vouch for a row. It is no reason to drop the row.",
    "divergences": "Steps at which NUTS lost its way. Even a few mean that a region may be missed.",
    "outlying": (
        "A row whose response lies in the outermost 1% of what the other rows predict. Above 50 "
        "rows the share is 0.5/n, so that a sound model seldom has such a row."
    ),
    "high leverage": (
        "A row whose leverage is above 0.05, and three times the mean or most of the way to 1."
    ),
    "influential": "A row whose KL divergence is above 0.125, and five times the median row's.",
    "KL divergence": (
        "Kullback-Leibler divergence: how far the posterior moves when the row is left out. A "
        "shift of one posterior standard deviation gives 0.5."
    ),
    "largest shift": "The most that any coefficient moves without the row, in posterior sds.",
    "tail probability": (
        "How probable the other rows find the row's response. For a yes, a no or a class, it is "
        "the probability of that outcome. For a count, it is that of this count or one further out "
        "on its side. Otherwise it is that of a response as extreme, in either tail."
    ),
    "LOO-PIT": (
        "The share of a row's leave-one-out predictive distribution that lies below its response. "
        "Under the right model these are uniform."
    ),
    "compressed scale": (
        "The shaded part of an axis is logarithmic, so that a few far values leave room for the "
        "others. Its ticks give true values."
    ),
    "RMSE": "The root of the mean squared difference between responses and their predicted means.",
    "MAE": "The mean absolute difference between responses and their predicted means.",
    "R²": "The share of the response's variance that leave-one-out predictions explain.",
    "CRPS": (
        "Continuous ranked probability score: an absolute error for a whole predictive "
        "distribution, in the response's units. Lower is better."
    ),
    "concordance": "Of the pairs of rows whose order is known, the share predicted in that order.",
    "90% coverage": "The share of responses inside their own 90% leave-one-out intervals.",
    "Brier score": (
        "The mean squared error of predicted chances. Lower is better: for a yes or no, always "
        "saying 50% scores 0.25."
    ),
    "AUC": "How often a row with a 1 gets a higher chance than a row with a 0. Guessing gives 0.5.",
    "accuracy": "The share of rows whose outcome was given the highest chance.",
    "finding": "A fault of the model that its leave-one-out predictions show, with what to try.",
    "baseline": "The same family with an intercept alone: what the predictors have to beat.",
    "overdispersion": "More spread in the response than its family allows, as in many counts.",
    "group effect": "How far one group, such as a subject or a site, departs from the average.",
    "shrinkage": (
        "How far a group's effect is pulled towards the average: 0 if its own rows decide it, and "
        "1 if they count for nothing."
    ),
    "smooth": "A curve in place of a straight line. The data decide how much it bends.",
    "elpd_diff": "A model's elpd minus another's. Under 4, they predict about equally well.",
    "se_diff": "The standard error of elpd_diff, from the differences row by row.",
    "mcse_diff": "The Monte Carlo error of elpd_diff.",
    "p_worse": "The probability that a model predicts worse than the best, if elpd_diff is normal.",
    "stacking": "A model's weight in the blend of all these models that predicts best.",
    "pseudo_bma": "Pseudo-BMA+: a weight that grows with elpd, softened by its uncertainty.",
}
COLUMNS = {
    "row": "The row's number in the table, from 1.",
    "label": "What the table calls the row.",
    "group": "What the table calls the group.",
    "rows": "How many rows the group has.",
    "kind": "Whether the row is outlying, has high leverage, or is influential.",
    "of coefficient": "The coefficient that has the largest shift.",
    "method": "One way to estimate elpd. All of them aim at the same number.",
    "this elpd is": "A warning, where the total includes values that the method flags.",
    "flagged rows": "How many rows the method cannot vouch for.",
    "flagged groups": "How many groups the method cannot vouch for.",
    "seconds": "How long the method would take alone, with the sampling that it needs.",
    "largest error": "Of the per-row estimates, against the exact or refitted values.",
}
"""Headings that mean something only above their tables."""
OF_GROUPS = {
    "elpd": (
        "The group's part of elpd: that of a new group if whole groups were left out, and "
        "otherwise the sum over its rows."
    ),
    "KL divergence": "How far the rest of the fit moves when the whole group is left out.",
}
"""What differs in a table of group effects."""
_ALIASES = {
    **dict.fromkeys(["bulk ESS", "tail ESS", "smallest ESS"], "ESS"),
    **{"largest R-hat": "R-hat", "se": "SE", "mcse": "MCSE", "Leverage": "leverage"},
}
GLOSSARY = TERMS | COLUMNS | {alias: TERMS[term] for alias, term in _ALIASES.items()}
"""By every name that a column or a number goes by."""
_SPELLINGS = {
    "ESS": "ESS|effective sample size",
    "MCSE": "MCSE|Monte Carlo error",
    "SE": "SE|standard error",
    "divergences": r"\d+ divergence",
    "smooth": "smooth of|and smooths were",
    "flag": "flag(?:ged)?",
    "overdispersion": "overdispers(?:ed|ion)",
    "accuracy": "(?<!predictive )accuracy",
}


def effect_columns(effect: str) -> dict[str, str]:
    """The headings that `group_table` has for one effect."""
    return {
        effect: "The group's departure from the average in this coefficient: its posterior mean.",
        f"{effect} 5%": "The lower end of that departure's 90% interval.",
        f"{effect} 95%": "The upper end of that interval.",
        f"{effect} alone": "The departure that the group's own rows would suggest.",
        f"{effect} shrinkage": TERMS["shrinkage"],
    }


def terms_in(text: str) -> dict[str, str]:
    """The terms that a text uses, with their meanings."""
    return {
        term: meaning
        for term, meaning in TERMS.items()
        if re.search(rf"(?<!\w)(?:{_SPELLINGS.get(term, re.escape(term))})s?(?!\w)", text, re.I)
    }
