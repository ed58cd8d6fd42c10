"""A model written out for people, and what its prior predicts."""

import re

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.errors import listing
from mixloo_core.formula.coding import column_name
from mixloo_core.model.laws import tex
from mixloo_core.model.regression import Model
from mixloo_core.model.terms.base import gathered

_SYMBOLS = {
    **{"beta": "β", "eta": "η", "lambda": "λ", "nu": "ν", "phi": "φ", "sigma": "σ", "tau": "τ"},
    **{"alpha": "α", "gamma": "γ", "pi": "π", "rho": "ρ", "Phi": "Φ", "le": "≤"},
    **{"sim": "~", "sum": "Σ", "dots": "…", "times": "×", "cdot": "·", "propto": "∝", "big": ""},
}


def latex(model: Model) -> str:
    """The likelihood and every prior, with the numbers in force."""
    shown = [t for t in model.all_terms if not (t.output and model.family.by_class)]
    parts = [term.latex() for term in shown]
    lines = [rf"y_i &\sim {model.family.latex}, \quad i = 1, \dots, {model.n}"]
    for output in sorted({term.output for term in shown}):
        pieces = [r"\text{offset}_i"] if model.design.offset is not None and not output else []
        pieces += [p for t, (p, _) in zip(shown, parts, strict=True) if p and t.output == output]
        name = rf"\eta_{{{output + 1}i}}" if output else r"\eta_i"
        lines.append(f"{name} &= {' + '.join(pieces) or 0}")
    lines += [line for _, priors in parts for line in priors]
    lines += [parameter.latex for parameter in model.family.sampled]
    lines += [q.latex for term in shown for q in term.parameters if q.one_sided]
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
    params = {q.name: q.draw((count, model.size(q)), rng) for q in model.sampled}
    if model.family.has_cut_points:
        cuts = np.sort([params[q.name] for q in model.family.sampled], axis=0)
        params |= {q.name: cut for q, cut in zip(model.family.sampled, cuts, strict=True)}
    params = model.complete(params)
    params |= gathered(model.all_terms, lambda term: term.draw(count, params, rng))
    eta, given = model.family_inputs(params, rows)
    if model.serial:  # each row by itself, and not given the responses that were seen
        eta = model.predictors(params, rows)[0]
        given["sigma"] = params["sigma"] / np.sqrt(1 - params["rho"] ** 2)
    return model.family.simulate(model.response[rows], eta, given, rng)


def symbols(model: Model) -> str:
    """What the letters of `latex` stand for."""
    design = model.design
    predictors = design.names[design.intercept :]
    words = [f"y is {design.response}."]
    if predictors:
        centred = model.scaling and model.scaling.centre.any()
        prepared = (
            "standardised" if model.spec.standardize else "centred" if centred else "as given"
        )
        words.append(f"The x are {listing(predictors)} ({prepared}).")
        if model.scaling and model.scaling.projections:
            words.append("A power or an interaction enters by what it adds to its lower terms.")
    words += [
        effects.explanation() for effects in model.effects if model.second or not effects.output
    ]
    if (second := model.second) and second.size > second.first:
        names = [column_name(coding) for coding in second.codings[second.first :]]
        words.append(
            f"The w are {listing(names)}{' (standardised)' if model.spec.standardize else ''}."
        )
    if model.family.by_class:
        words.append(
            f"Each class but {design.levels[0]} has an η of this form, with its own unknowns."
        )
    if design.trials is not None:
        words.append(
            f"m is {model.spec.trials or design.extras.get('trials') or 'the number of trials'}."
        )
    if "se" in design.parts:
        words.append(f"s is {design.extras['se']}.")
    if timing := design.timing:
        within = f" within each {':'.join(timing.factors)}" if timing.factors else ""
        words.append(
            f"Row i − 1 is the one before i in the order of {timing.time}{within}. A series' first "
            "error has the sd σ / √(1 − ρ²), and errors k steps apart have the correlation ρ^k."
        )
    if design.censored.any():
        words.append(
            f"For the {design.censored.sum():,} censored rows, y is the true value, and the "
            "likelihood is its probability of lying beyond the recorded one."
        )
    if design.intercept and not model.first and model.prior.proper:
        words.append("The intercept has the same prior as the other coefficients.")
    return " ".join(words)
