"""The control of each option, so that a page can name it, lead to it, and list what was chosen."""

import re
from dataclasses import fields
from typing import NamedTuple

from mixloo_core import ModelSpec, Settings
from mixloo_core.analysis.methods import METHODS
from mixloo_core.engines import ENGINES
from mixloo_core.errors import FLAG, listing, number, options_in
from mixloo_core.io.types import in_words
from mixloo_core.model.families import FAMILIES
from mixloo_core.model.priors import PRIORS


class Control(NamedTuple):
    """`key` is its widget's."""

    key: str
    label: str
    route: str


_LABELS = {
    "data": {
        "sheet": "Sheet",
        "delimiter": "Delimiter",
        "decimal": "Decimal mark",
        "encoding": "Encoding",
        "header_line": "Header line",
        "skip_lines": "Lines to skip",
        "missing": "Words that mean missing",
        "types": "Column types",
        "response": "Response",
        "predictors": "Predictors",
        "exclude": "Except",
        "id": "Id column",
        "offset": "Offset",
        "trials": "Trials",
        "drop_rows": "Rows to fit without",
    },
    "model": {
        "formula": "Formula",
        "family": "Family",
        "link": "Link",
        "sigma": "Noise scale σ",
        "nu": "Degrees of freedom ν",
        "levels": "Order of the classes",
        "intercept": "Intercept",
        "standardize": "Standardise the predictors",
        "prior": "Prior",
        "prior_scale": "Prior scale",
        "prior_df": "Prior degrees of freedom",
        "slab_scale": "Slab scale",
        "slab_df": "Slab degrees of freedom",
        "preset": "The paper's setting",
        "scale_by_sigma": "Measure the prior's scale in units of σ",
        "group_scale": "Typical size of the group effects",
    },
    "sample": {
        "methods": "Methods",
        "power": "Tempering power",
        "refit_rows": "Rows to refit",
        "smc_rows": "Rows for SMC",
        "engine": "Engine",
        "chains": "Chains",
        "draws": "Draws per chain",
        "seed": "Seed",
        "warmup": "Warm-up iterations",
        "adapt_delta": "Target acceptance rate",
        "precision": "Largest error of a row",
        "time_limit": "Seconds to spend at most",
    },
    "groups": {"group": "Group column", "folds": "Folds"},
    "future": {"future": "Time column", "after": "First rows, only to learn from"},
    "search": {
        "force_in": "Terms that every model has",
        "force_out": "Terms that no model has",
        "skip": "Kinds of term to skip",
        "size": "Terms to grow to",
    },
    "draws": {
        "variable": "Log-likelihood variable",
        "combine": "With several variables",
        "columns": "Columns of the log-likelihood",
        "keep_all": "Count every term as a row",
        "skip_draws": "Draws to skip in each chain",
    },
    "stan": {"observed": "Observed data"},
    "effects": {"by": "Also by", "groups": "For which groups", "median": "The median"},
    "fragility": {"share": "Share to remove at most"},
    "predict": {"level": "Interval"},
    "compare": {"same_order": "Rows without ids are in the same order in all runs"},
}
_SHARED = {
    "keep_lines": "skip_lines",
    "not_missing": "missing",
    "no_intercept": "intercept",
    "no_standardize": "standardize",
}
CONTROLS = {
    key: Control(key, label, route) for route in _LABELS for key, label in _LABELS[route].items()
}
CONTROLS |= {option: CONTROLS[key] for option, key in _SHARED.items()}
_TITLES = {
    option: {name: entry.title for name, entry in registry.items()}  # type: ignore[attr-defined]
    for option, registry in {
        "engine": ENGINES,
        "family": FAMILIES,
        "prior": PRIORS,
        "methods": METHODS,
    }.items()
}
_IN_THE_FORMULA = ("response", "predictors", "exclude", "formula", "intercept")
_CITATION = re.compile(rf" \({FLAG.pattern}(, {FLAG.pattern})*\)(?=\.?(\s|$))")
_USE = re.compile(rf"{FLAG.pattern}(?:([= ])([\w-]+))?")


def label(option: str) -> str:
    """What the option's control is called."""
    return CONTROLS[option].label


def cited(message: str) -> list[Control]:
    """The controls of the options that a message names."""
    return list(dict.fromkeys(CONTROLS[name] for name in options_in(message) if name in CONTROLS))


def worded(message: str, *, citations: bool = True) -> str:
    """With controls in place of flags. Brackets that only cite options can be left out."""

    def citation(match: re.Match[str]) -> str:
        names = " or ".join(f"“{control.label}”" for control in cited(match[0]))
        return f" (See {names}.)" if citations and names else ""

    def use(match: re.Match[str]) -> str:
        if not (control := CONTROLS.get(match[1].replace("-", "_"))):
            return match[0]
        if title := _TITLES.get(control.key, {}).get(match[3]):
            return f"“{control.label}: {title}”"
        return f"“{control.label}”" + (f" {match[3]}" if match[3] else "")

    return _USE.sub(use, _CITATION.sub(citation, message))


def choices(*records: ModelSpec | Settings) -> dict[Control, str]:
    """Each choice that is not the default, in words; but not those that the formula shows."""
    return {
        CONTROLS[field.name]: f"{label(field.name)}: {_in_words(field.name, value)}"
        for record in records
        for field in fields(record)
        if field.name not in _IN_THE_FORMULA
        and (value := getattr(record, field.name)) != field.default
    }


def _in_words(option: str, value: object) -> str:
    if isinstance(value, bool) or option == "preset":
        return "on" if value else "off"
    if option == "types":
        return in_words(value)  # type: ignore[arg-type]
    if isinstance(value, tuple):
        return listing([_in_words(option, item) for item in value])
    if isinstance(value, float):
        return number(value, 4)
    return _TITLES.get(option, {}).get(str(value), str(value))
