"""Are the errors larger in some part of the data than the model expects?"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri

from mixloo_core.arrays import Array
from mixloo_core.checks.calibration import is_binary
from mixloo_core.checks.findings import columns, remedies, shapes
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Detection, Residuals, orthonormal
from mixloo_core.checks.leakage import ranks
from mixloo_core.model.regression import Model

QUESTION = "Is the spread of the errors the same everywhere?"
_MOST_COLUMNS, _MOST_FITTED = 500, 4
_REACH = 3.0  # local sds, beyond which an error counts as an outlier and not as spread
_DEGREES, _ROWS_A_DEGREE = 6, 15


def applies(model: Model) -> bool:
    """To a response with a spread. Beside an intercept alone, a row's prediction mirrors it."""
    has_spread = not (model.family.labelled or is_binary(model))
    return has_spread and bool(columns.blocks(model) or model.effects)


def _errors(residuals: Residuals) -> tuple[Array, Array]:
    """As they are, and tamed. A count's quantile residual is randomised, since only then has its
    size the same law whatever the mean."""
    if not residuals.model.discrete:
        return residuals.levelled, residuals.tamed
    found, rows = residuals.predictions, residuals.rows
    share = np.random.default_rng(0).random(residuals.n)
    pit = found.below[rows] + share * (found.up_to - found.below)[rows]
    return (drawn := ndtri(np.clip(pit, 0.003, 0.997))), drawn


def chances(sizes: Array, along: Array) -> Array:
    """Of each column's link with the sizes: a trend, or a rise or fall towards both ends."""
    order = np.column_stack([ranks(column) for column in along.T])
    forms = np.stack([order, order**2 - np.mean(order**2, axis=0)])
    centred = (sizes - sizes.mean()) / (sizes.std() + 1e-300)
    size = (centred @ forms) ** 2 / ((forms**2).sum(axis=1) + 1e-9)
    return np.minimum(chdtrc(1, size[0]) / 0.8, chdtrc(1, size[1]) / 0.2)


def check(residuals: Residuals) -> Detection | None:
    """Against the prediction, and against each column of the design."""
    model, (errors, tamed) = residuals.model, _errors(residuals)
    blocks, x = columns.blocks(model), model.design.x[residuals.rows]
    owners = [(name, k) for name, places in blocks.items() for k in places][:_MOST_COLUMNS]
    mean = (residuals.predictions.mean / model.trials)[residuals.rows]
    found = chances(np.abs(tamed), np.column_stack([mean, x[:, [k for _, k in owners]]]))
    if min(found[0] / 0.3, found[1:].min(initial=1) * len(owners) / 0.7) >= residuals.alarm:
        return None
    likeliest = dict.fromkeys(owners[k][0] for k in np.argsort(found[1:]))
    fits = {
        name: _best(residuals, errors, x[:, blocks[name]])
        for name in list(likeliest)[:_MOST_FITTED]
    }
    name = max(fits, key=lambda name: fits[name][0], default=None)
    overall = _best(residuals, errors, mean[:, None])
    gain, form, local = fits[name] if name else overall
    column, terms = name and model.design.axis(name), {name: form} if name else {}
    if name and len(blocks) > 1 and overall[0] > gain + residuals.clear_gain:
        # Several predictors share it, as they do the prediction.
        terms = {name: "" for name in fits if fits[name][0] > 1} or terms
        gain, _, local = overall
    low, high = np.quantile(local, [0.05, 0.95])
    finding = Finding(
        kind="unequal-spread",
        title=f"The spread changes with {column or 'the prediction'}",
        text=(
            f"The errors are about {high / low:,.1f} times as large at some values of "
            f"{' and '.join(terms) or 'the prediction'} as at others, beyond what the model "
            "expects. Its intervals are too narrow for some rows, and too wide for the rest."
        ),
        column=column,
        weight=gain,
        residuals=residuals.by_row(residuals.values),
        **remedies.spread(model, terms),
    )
    rest = replace(residuals, values=residuals.levelled / local)
    return Detection(finding, rest, gain)


def _best(residuals: Residuals, errors: Array, x: Array) -> tuple[float, str, Array]:
    """The gain of the simplest good formula for the log sd, its form, and each row's sd."""
    options = {"": x}
    if x.shape[1] == 1:
        most = min(len(np.unique(x)) - 2, _DEGREES, len(x) // _ROWS_A_DEGREE)
        powers = np.vander(shapes.standard(x[:, 0])[:, 0], _DEGREES + 1, increasing=True)
        if x.min() > 0 and most > 1:
            options["log"] = np.log(x)
        options |= {str(degree): powers[:, 1 : degree + 1] for degree in range(2, most + 1)}
    level = _fitted(errors, x[:, :0])[0]
    fits = {form: _fitted(errors, some) for form, some in options.items()}
    gains = {form: fits[form][0] - level - some.shape[1] for form, some in options.items()}
    form = shapes.simplest(gains)
    return gains[form], form, fits[form][1]


def _fitted(errors: Array, x: Array) -> tuple[float, Array]:
    """By Fisher scoring, for normal errors whose far tails fall as a power."""
    basis = orthonormal(np.column_stack([np.ones(len(x)), x - x.mean(axis=0)]))
    log_sd = np.full(len(x), np.log(np.abs(errors).mean() + 1e-300))
    for _ in range(25):
        sizes = np.abs(errors) * np.exp(-log_sd)
        step = basis @ (basis.T @ (np.minimum(sizes, _REACH) ** 2 - 1)) / 2
        log_sd += step / max(1, 1.5 * np.abs(step).max())
    sizes = np.abs(errors) * np.exp(-log_sd)
    cost = np.minimum(sizes, _REACH) ** 2 / 2 + _REACH**2 * np.log(np.maximum(sizes / _REACH, 1))
    return -float(np.sum(cost + log_sd)), np.exp(log_sd)
