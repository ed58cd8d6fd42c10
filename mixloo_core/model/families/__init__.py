"""The registry of families, and the guess that is made when none is named."""

from collections.abc import Collection

import numpy as np

from mixloo_core.formula.design import Design
from mixloo_core.formula.outcome import CLOCK, EVENT
from mixloo_core.formula.values import Order
from mixloo_core.model.families.autoregressive import Autoregressive
from mixloo_core.model.families.base import Family, is_count
from mixloo_core.model.families.bernoulli import Bernoulli
from mixloo_core.model.families.beta import Beta
from mixloo_core.model.families.binomial import Binomial
from mixloo_core.model.families.categorical import Categorical
from mixloo_core.model.families.censored import Censored
from mixloo_core.model.families.durations import Lognormal, Weibull
from mixloo_core.model.families.gamma import Gamma
from mixloo_core.model.families.gaussian import Gaussian
from mixloo_core.model.families.known_errors import KnownErrors
from mixloo_core.model.families.linked import LinkedClasses, LinkedSuccesses
from mixloo_core.model.families.links import LINKS
from mixloo_core.model.families.negative_binomial import NegativeBinomial
from mixloo_core.model.families.ordinal import Ordinal
from mixloo_core.model.families.poisson import Poisson
from mixloo_core.model.families.student_t import StudentT
from mixloo_core.model.families.zero_inflated import (
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
)
from mixloo_core.model.spec import ModelSpec

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        *(Gaussian, StudentT, Gamma, Weibull, Lognormal, Beta),
        *(Bernoulli, Binomial, Ordinal, Categorical),
        *(Poisson, NegativeBinomial, ZeroInflatedPoisson, ZeroInflatedNegativeBinomial),
    )
}


def links_of(kind: type[Family]) -> tuple[str, ...]:
    """Those that it can take, its own first."""
    return (kind.link, *LINKS) if "link" in kind.options else (kind.link,)


def adapted(family: Family, link: str | None, parts: Collection[str]) -> Family:
    """With this link and for a response with these parts, all of which it must allow."""
    if link in LINKS:
        family = (LinkedClasses if family.labelled else LinkedSuccesses)(family, LINKS[link])
    if CLOCK in parts:
        return Autoregressive(family)
    if "se" in parts:
        family = KnownErrors(family)
    return Censored(family) if "cens" in parts else family


def guess_family(spec: ModelSpec, design: Design) -> tuple[type[Family], str]:
    """The likeliest family, and the reason for it."""
    y = design.y
    if spec.levels:
        return Ordinal, "the order of its levels is given"
    if len(design.levels) > 2 and design.order is Order.RANKED:
        return Ordinal, "the response's levels are ordered"
    if len(design.levels) > 2:
        return Categorical, (
            f"the response holds {len(design.levels)} labels. If they have an order, choose the "
            "ordinal family, and give the order with --levels"
        )
    if design.trials is not None:
        return Binomial, "there is a column of trials"
    if spec.nu is not None:
        return StudentT, "its degrees of freedom are given"
    if spec.sigma is not None or spec.scale_by_sigma:
        return Gaussian, "the settings speak of σ"
    if design.timing:
        return Gaussian, "its errors are AR(1)"
    if "se" in design.parts:
        return Gaussian, "the standard errors are given"
    if EVENT in design.extras:
        logged = design.second and design.second.response == "sigma"
        return Lognormal if logged else Weibull, "the response is the time until an event"
    if "cens" in design.parts:
        return Gaussian, "the response is a censored measurement"
    if design.second and design.second.response == "sigma":
        return Gaussian, "σ has a formula"
    if len(np.unique(y)) == 2 and len(y) > 2:
        return Bernoulli, "the response has two values"
    # Whole numbers far from zero are more often rounded measurements than counts.
    if is_count(y).all() and (y.min() <= 5 or design.offset is not None):
        if y.var() > 2 * y.mean():
            return NegativeBinomial, "the response holds widely spread counts"
        return Poisson, "the response holds counts"
    return Gaussian, "the response looks like a measurement"
