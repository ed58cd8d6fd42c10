"""A regression as the first release resolved it, written as a record of format 2."""

from dataclasses import replace

import numpy as np

from mixloo_core.arrays import Array, log_sum_exp, root_mean_square
from mixloo_core.errors import counted, listing
from mixloo_core.model.scaling import Scaling
from mixloo_core.storage.format1.guesses import FirstDesign, first_design, name_of
from mixloo_core.storage.schema import Record, tables

_REASONS = {
    "binomial": "there is a column of trials",
    "student-t": "its degrees of freedom are given",
    "bernoulli": "the response has two values",
    "negative-binomial": "the response holds widely spread counts",
    "poisson": "the response holds counts",
    "gaussian": "the response looks like a measurement",
}


def resolve(table: Record, options: Record, names: list[str], numbers: Array) -> Record:
    """`names` and `numbers` are the facts that format 1 kept about the model.

    The names are the family's and then the unknowns'. The numbers are the prior's scale, the
    intercept's mean and sd, any fixed parameters, the rows, y, and each column's sum of squares.
    """
    whole = first_design(tables.read_table(table).frame, options)
    family, notes = names[0], list(whole.notes)
    if options["family"] is None:
        of_sigma = family == "gaussian" and (options["sigma"] or options["scale_by_sigma"])
        reason = "the settings speak of σ" if of_sigma else _REASONS[family]
        notes.append(f"Guessed the {family} family, because {reason}.")
    if family == "bernoulli" and (levels := np.unique(whole.y)).tolist() != [0, 1]:
        notes.append(f"{levels[1]:g} is modelled as 1 and {levels[0]:g} as 0.")
        whole = replace(whole, y=(whole.y == levels[1]).astype(np.float64))
    scaled, paper = options["standardize"], options["preset"] == "paper"
    scaling = Scaling.of(
        whole.x, intercept=whole.intercept, centred=scaled or not paper, scaled=scaled
    )
    sizes = root_mean_square(x := scaling.apply(whole.x))
    kept = ~np.isin(whole.rows, options["drop_rows"])
    arrays: Record = {k: v[kept] for k, v in vars(whole).items() if isinstance(v, np.ndarray)}
    design = replace(whole, **arrays)
    scale, mean, sd = numbers[:3].tolist()
    constants = [name for name in ("sigma", "nu") if options[name] is not None]
    rows_and_columns = np.concatenate([design.rows, design.y, (x[kept] ** 2).sum(axis=0)])
    same = np.allclose(numbers[3 + len(constants) :], rows_and_columns, 1e-5, 0)
    if not same or names[1 : 1 + len(sizes)] != list(map(name_of, design.codings)):
        raise ValueError("its table no longer gives the model that was fitted")
    fixed = dict(zip(constants, numbers[3:].tolist(), strict=False))
    resolved = _family(family, whole, fixed)
    return {
        "kind": "regression",
        "notes": notes + _later_notes(options, sizes, fixed),
        "options": options,
        "table": table,
        **_design(design),
        "scaling": {"centre": scaling.centre, "scale": scaling.scale},
        "family": resolved,
        "prior": _prior(options, scale, resolved["unit"], sizes[int(sd > 0) :]),
        "intercept": {"mean": mean, "sd": sd or None},
        "check": None,
    }


def _design(design: FirstDesign) -> Record:
    rows = {"response": design.response, "numbers": design.rows, "observed": design.observed}
    return {
        "rows": rows | {"labels": design.labels.tolist()},
        "design": {
            "columns": [
                {"name": name_of(c), "factors": [{"of": of, "level": level} for of, level in c]}
                for c in design.codings
            ],
            "has_intercept": design.intercept,
            **{
                key: getattr(design, key)
                for key in ("x", "y", "offset", "trials", "log_jacobian", "notes")
            },
        },
    }


def _later_notes(options: Record, sizes: Array, fixed: dict[str, float]) -> list[str]:
    notes = []
    default_scale = options["prior"] != "flat" and not options["prior_scale"]
    if default_scale and sizes.max() >= 100 * sizes.min():
        notes.append(
            "The predictors differ over a hundredfold in size and share one prior scale, so the "
            "small ones are shrunk hard. Standardising them avoids this."
        )
    if rows := options["drop_rows"]:
        notes.append(f"Fitted without {counted(len(rows), 'row')}: {listing(rows, 20)}.")
    if options["sigma"] == "empirical-bayes":
        notes.append(f"Empirical Bayes gives σ = {fixed['sigma']:.4g}.")
    return notes


def _parameter(name: str, symbol: str, typical: float, law: str, **arguments: float) -> Record:
    return {
        "name": name,
        "symbol": symbol,
        "law": {"name": law} | arguments,
        "typical": typical,
        "lower": float(name == "nu"),
        "per_coefficient": name == "lambda",
        "is_scale": name != "nu",
    }


def _family(name: str, design: FirstDesign, fixed: dict[str, float]) -> Record:
    offset = np.zeros(len(design.y)) if design.offset is None else design.offset
    location, unit, sampled = 0.0, 1.0, []
    if name in ("gaussian", "student-t"):
        location = float(np.mean(design.y - offset)) * design.intercept
        unit = float(np.sqrt(np.mean((design.y - offset - location) ** 2)))
        sampled.append(_parameter("sigma", r"\sigma", unit / 2, "gamma", shape=1, rate=1 / unit))
    elif name in ("poisson", "negative-binomial") and design.intercept:
        location = float(np.log(design.y.sum()) - log_sum_exp(offset))
    if name == "student-t":
        sampled.append(_parameter("nu", r"\nu", 8, "gamma", shape=2, rate=0.1))
    if name == "negative-binomial":
        sampled.append(_parameter("phi", r"\phi", 1, "inv_gamma", shape=0.4, scale=0.3))
    sampled = [parameter for parameter in sampled if parameter["name"] not in fixed]
    return {"name": name, "location": location, "unit": unit, "fixed": fixed, "sampled": sampled}


def _prior(options: Record, scale: float, unit: float, sizes: Array) -> Record:
    name, sampled = options["prior"], []
    if name == "horseshoe":
        size = float(np.sqrt(np.mean(sizes**2))) if len(sizes) else 1.0
        slab, df = options["slab_scale"] or 2 * unit / size, options["slab_df"] or 4.0
        sampled = [
            _parameter("tau", r"\tau", 1, "cauchy", scale=1),
            _parameter("lambda", r"\lambda_j", 1, "cauchy", scale=1),
            _parameter("c2", "c^2", slab**2, "inv_gamma", shape=df / 2, scale=df * slab**2 / 2),
        ]
    fixed = {"prior_df": options["prior_df"] or 3.0} if name == "student-t" else {}
    return {"name": name, "scale": scale, "fixed": fixed, "sampled": sampled}
