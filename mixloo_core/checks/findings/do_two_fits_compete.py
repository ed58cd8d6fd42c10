"""Does the posterior have separate modes, so that two different lines fit the data?"""

import numpy as np

from mixloo_core.arrays import normalise
from mixloo_core.checks.findings.finding import Finding, about_rows
from mixloo_core.engines.draws import SeveralModes
from mixloo_core.model.regression import Model

QUESTION = "Does only one line fit the data?"
_RIVAL = 0.01
"""The share of the posterior, with all rows or without one, from which a second fit is told."""


@np.errstate(all="ignore")
def check(model: Model, modes: SeveralModes | None) -> Finding | None:
    """It names the rows that the second fit serves best, and the variable that differs most."""
    if not (modes and modes.params):
        return None
    terms = model.log_lik(modes.params)
    without = normalise(np.log(modes.shares + 1e-300) - terms.T)[0].max(axis=0)
    rival = 1 + int((most := np.maximum(modes.shares, without))[1:].argmax())
    if not most[rival] >= _RIVAL:
        return None
    gains, share = terms[rival] - terms[0], modes.shares[rival]
    # The rows that set the fits apart: few that gain much, whichever fit they favour.
    side = 1 if gains.max() > -gains.min() else -1
    apart = np.flatnonzero(side * gains > (side * gains).max() / 2)
    rows, named = about_rows(model.design, apart)
    gaps = np.abs(modes.params["beta"][rival] - modes.params["beta"][0]) * model.x.std(axis=0)
    codings = model.design.codings if len(model.design.codings) == model.p else ()
    coding = codings[gaps.argmax()] if codings and model.design.table else ()
    held = f"{share:.0%} of the posterior" if share >= _RIVAL else "under 1% of the posterior"
    if without[rival] > 2 * share:
        held += f", and up to {without[rival]:.0%} once a single row is left out"
    them, verb = ("it", "decides") if len(rows) == 1 else ("them", "decide")
    likelier = f"treats {them} as noise" if side > 0 else f"follows {them}"
    return Finding(
        kind="two-fits",
        title="Two different lines fit the data",
        text=(
            f"The posterior has separate modes. {named} {verb} between the fits: the likelier one "
            f"{likelier}, and the other does not. That other fit holds {held}. A mean or an "
            f"interval blends the two, so find out what sets {them} apart before you quote one."
        ),
        rows=rows,
        column=model.design.axis(coding[0][0]) if coding else None,
        weight=np.inf,
    )
