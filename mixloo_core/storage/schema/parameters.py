"""The unknowns that are no coefficients, as records."""

import re
from collections.abc import Callable

import numpy as np

from mixloo_core.model.laws import (
    CentredNormal,
    Gamma,
    HalfCauchy,
    InverseGamma,
    Law,
    LogNormal,
    SymmetricBeta,
)
from mixloo_core.model.parameter import Parameter
from mixloo_core.storage.schema import Record

_LAWS: dict[str, Callable[[Record], Law]] = {
    "gamma": lambda given: Gamma(given["shape"], given["rate"]),
    "inv_gamma": lambda given: InverseGamma(given["shape"], given["scale"]),
    "cauchy": lambda given: HalfCauchy(given["scale"]),
    "normal": lambda given: CentredNormal(given["sd"]),
    "lognormal": lambda given: LogNormal(given["sd"]),
    "beta": lambda given: SymmetricBeta(given["a"]),
}
_NAME = re.compile(r"sigma|nu|phi|tau|lambda|c2|prior_df|shape|zero|rho|(cut|sd|cor)[0-9][0-9_]*")


def write_parameter(q: Parameter) -> Record:
    """An infinite bound is written as null."""
    return {
        "name": q.name,
        "symbol": q.symbol,
        "law": {"name": q.law.stan_name} | q.law.arguments,
        "typical": q.typical,
        "lower": q.lower if np.isfinite(q.lower) else None,
        "upper": q.upper if np.isfinite(q.upper) else None,
        "after": q.after,
        "label": q.label,
        "per_coefficient": q.per_coefficient,
        "is_scale": q.is_scale,
    }


def read_parameters(owner: Record) -> list[Parameter]:
    """Names enter the model's Stan program, so a file may use none but the known ones."""
    names = [*owner.get("fixed", ()), *(q["name"] for q in owner["sampled"])]
    names += [q["after"] for q in owner["sampled"] if q.get("after") is not None]
    if not all(map(_NAME.fullmatch, names)):
        raise ValueError("its model has an unknown parameter")
    return [
        Parameter(
            name=q["name"],
            symbol=q["symbol"],
            law=_LAWS[q["law"]["name"]](q["law"]),
            typical=q["typical"],
            lower=-np.inf if q["lower"] is None else float(q["lower"]),
            upper=np.inf if q.get("upper") is None else float(q["upper"]),
            after=q.get("after"),
            label=str(q.get("label", "")),
            per_coefficient=q["per_coefficient"],
            is_scale=q["is_scale"],
        )
        for q in owner["sampled"]
    ]
