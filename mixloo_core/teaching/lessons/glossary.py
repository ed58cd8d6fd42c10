"""The terms that the Glossary page and the tooltips explain."""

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
        "a focused mixture (balanced), or a refit."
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
    "outlying": "A row whose response the other rows give a tail probability under 1%, or 0.5/n.",
    "high leverage": "A row whose leverage is three times the mean, or most of the way to 1.",
    "influential": "A row whose KL divergence is above 0.125, and five times the median row's.",
    "KL divergence": (
        "How far the posterior moves when the row is left out. A shift of one posterior standard "
        "deviation gives 0.5."
    ),
    "largest shift": "The most that any coefficient moves without the row, in posterior sds.",
    "tail probability": "How often the other rows would predict a response at least this extreme.",
    "LOO-PIT": (
        "The share of a row's leave-one-out predictive distribution that lies below its response. "
        "Under the right model these are uniform."
    ),
    "RMSE": "The root of the mean squared difference between responses and their predicted means.",
    "MAE": "The mean absolute difference between responses and their predicted means.",
    "R²": "The share of the response's variance that leave-one-out predictions explain.",
    "CRPS": "An absolute error for a whole predictive distribution, in the response's units.",
    "90% coverage": "The share of responses inside their own 90% leave-one-out intervals.",
    "Brier score": "The mean squared error of predicted chances. Always saying 50% scores 0.25.",
    "AUC": "How often a row with a 1 gets a higher chance than a row with a 0. Guessing gives 0.5.",
    "accuracy": "The share of rows whose outcome had a predicted chance above a half.",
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
_ALIASES = {
    **dict.fromkeys(["bulk ESS", "tail ESS", "smallest ESS"], "ESS"),
    **{"largest R-hat": "R-hat", "se": "SE", "mcse": "MCSE", "Leverage": "leverage"},
}
GLOSSARY = TERMS | {alias: TERMS[term] for alias, term in _ALIASES.items()}
"""By every name that a column or a number goes by."""
