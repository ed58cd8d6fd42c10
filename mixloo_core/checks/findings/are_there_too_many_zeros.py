"""Are more counts zero than the model predicts?"""

from mixloo_core.checks.findings import remedies
from mixloo_core.checks.findings.count_fits import CountFits
from mixloo_core.checks.findings.finding import Finding
from mixloo_core.checks.findings.residuals import Residuals
from mixloo_core.model.regression import Model

QUESTION = "Are there more zeros than the model predicts?"


def applies(model: Model) -> bool:
    """To counts in a family without extra zeros."""
    return model.family.name in ("poisson", "negative-binomial")


def check(residuals: Residuals, fits: CountFits) -> Finding | None:
    """Widely spread counts have many zeros too, so extra zeros must explain more than spread."""
    model, besides_spread = residuals.model, fits.both - fits.spread
    if model.family.sampled or fits.both - fits.zeros > residuals.clear_gain:
        gain, name = besides_spread, "zero-inflated-negative-binomial"
    else:
        gain, name = (
            (fits.zeros - fits.plain) * (fits.zeros >= fits.spread),
            "zero-inflated-poisson",
        )
    if gain < residuals.clear_gain:
        return None
    return Finding(
        kind="excess-zeros",
        title="There are too many zeros",
        text=(
            f"{model.design.response} is zero in {(model.design.y == 0).sum():,} rows, where the "
            f"model expects {fits.expected_zeros:,.0f}, and more spread alone does not explain "
            "that. Some rows may be zero for a reason of their own, which distorts the predictions "
            "for the rest."
        ),
        weight=fits.both - fits.plain
        if fits.zeros > fits.spread and not model.family.sampled
        else gain,
        **remedies.family(model, name),
    )
