"""A model written out for people, and what its prior predicts."""

import re

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import listing
from mixloo_core.model.positive import tex
from mixloo_core.model.regression import Model

_SYMBOLS = {
    **{"beta": "β", "eta": "η", "lambda": "λ", "nu": "ν", "phi": "φ", "sigma": "σ", "tau": "τ"},
    **{"sim": "~", "sum": "Σ", "dots": "…", "times": "×", "cdot": "·", "propto": "∝", "big": ""},
}


def latex(model: Model) -> str:
    """The likelihood and every prior, with the numbers in force."""
    times = r"\,\sigma" if model.spec.scale_by_sigma else ""
    slopes = model.p - model.design.intercept
    pieces = [r"\text{offset}_i"] * (model.design.offset is not None)
    pieces += [r"\beta_0"] * model.design.intercept
    pieces += [rf"\textstyle\sum_{{j=1}}^{{{slopes}}} x_{{ij}}\,\beta_j"] * bool(slopes)
    lines = [
        rf"y_i &\sim {model.family.latex}, \quad i = 1, \dots, {model.n}",
        rf"\eta_i &= {' + '.join(pieces)}",
    ]
    if model.intercept_sd is not None:
        sd = tex(model.intercept_sd) + times
        lines.append(rf"\beta_0 &\sim \text{{Normal}}({tex(model.location)},\ {sd})")
    if model.p > model.first:
        lines += model.prior.latex(tex(model.prior.scale) + times)
    lines += [parameter.latex for parameter in model.sampled]
    lines += [rf"\{name} &= {tex(value)}" for name, value in model.family.fixed.items()]
    return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"


def plain_lines(model: Model) -> list[str]:
    """The same in plain text, for where nothing typesets mathematics."""
    source = latex(model).removeprefix(r"\begin{aligned}").removesuffix(r"\end{aligned}")
    source = re.sub(r"\\text\{(.*?)\}", r"\1", source.replace(r" \\ ", "\n"))
    source = re.sub(r"\\([a-zA-Z]+|[, ])", lambda m: _SYMBOLS.get(m[1], " "), source)
    source = re.sub(r"\{(\w+)\}", r"\1", source).translate(str.maketrans("{}", "()", "&"))
    return [" ".join(line.split()) for line in source.splitlines()]


def prior_predictive(model: Model, count: int = 200, seed: int = 0) -> Array:
    """Responses simulated from the prior, for at most 1,000 rows: shape (count, rows)."""
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.permutation(model.n)[:1000])
    params = model.complete(
        {q.name: q.lower + q.law.draw((count, model.size(q)), rng) for q in model.sampled}
    )
    beta = model.prior.draw((count, model.p - model.first), params, rng)
    if model.first:
        beta = np.hstack([params["intercept_sd"] * rng.standard_normal((count, 1)), beta])
    return model.family.simulate(model.trials[rows], model.eta(beta, rows), params, rng)


def symbols(model: Model) -> str:
    """What the letters of `latex` stand for."""
    design = model.design
    predictors = design.names[design.intercept :]
    words = [f"y is {design.response}."]
    if predictors:
        centred = design.intercept and not np.allclose(model.x, design.x)
        prepared = (
            "standardised" if model.spec.standardize else "centred" if centred else "as given"
        )
        words.append(f"The x are {listing(predictors)} ({prepared}).")
    if design.trials is not None:
        words.append(f"m is {model.spec.trials}.")
    if design.intercept and not model.first and model.prior.proper:
        words.append("The intercept has the same prior as the other coefficients.")
    return " ".join(words)
