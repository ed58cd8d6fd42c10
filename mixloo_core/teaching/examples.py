"""Ready-made problems, each with what it shows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mixloo_core.io.table import Table, read_table
from mixloo_core.locations import dashboard_folder
from mixloo_core.model.spec import PAPER, ModelSpec


@dataclass(frozen=True)
class Example:
    """A table, a model for it, and what to notice in the results."""

    name: str
    title: str
    teaser: str
    lesson: str
    credit: str
    load: Callable[[], Table]
    spec: ModelSpec


def _shipped(name: str) -> Table:
    return read_table(dashboard_folder() / "assets" / "examples" / f"{name}.csv")


def eight_schools() -> tuple[str, str]:
    """The example of a Stan program, and its data."""
    stem = dashboard_folder() / "assets" / "examples" / "eight_schools"
    return stem.with_suffix(".stan").read_text(), stem.with_suffix(".json").read_text()


def _leukaemia() -> Table:
    """As in the paper: without three repeated patients, and with survival past 50 weeks."""
    patients = _shipped("leukaemia").frame.drop([14, 15, 33])
    wbc = patients["wbc"]
    frame = patients.assign(
        wbc=(wbc - wbc.mean()) / wbc.std(ddof=0), survived=patients["time"] > 50
    )
    return Table.from_frame(frame.drop(columns="time"), "leukaemia")


def _flats() -> Table:
    traps = _shipped("roaches").frame
    return Table.from_frame(traps.assign(flat=traps.index), "roaches by flat")


def _wide(n: int = 50, p: int = 150) -> Table:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, p))
    y = x @ rng.normal(0, 2.5 / np.sqrt(p), p) + rng.standard_normal(n)
    columns = {"y": y} | {f"x{j + 1}": x[:, j] for j in range(p)}
    return Table.from_frame(pd.DataFrame(columns).round(4), "simulated wide problem")


EXAMPLES = {
    example.name: example
    for example in (
        Example(
            "leukaemia",
            "Leukaemia survival",
            "30 patients, and one of them fools PSIS.",
            "Patient 15 lived long despite a very high white cell count. Without that patient the "
            "fit changes so much that posterior draws hardly ever go there, so PSIS and the "
            "classical estimator are too optimistic about row 15. The mixture is not, and "
            "neither is Best.",
            "Feigl and Zelen (1965)",
            _leukaemia,
            ModelSpec(
                response="survived",
                family="bernoulli",
                prior="laplace",
                preset=PAPER,
                standardize=False,
            ),
        ),
        Example(
            "wide",
            "More predictors than rows",
            "50 rows and 150 predictors, with known answers.",
            "With three predictors for each row, every row has a leverage above 0.5, so the "
            "classical estimator has infinite variance everywhere and PSIS warns about most rows. "
            "The exact values are known here: see on Methods how much closer the mixture comes.",
            "Simulated",
            _wide,
            ModelSpec(response="y", family="gaussian", sigma=1.0, prior_scale=0.2),
        ),
        Example(
            "stackloss",
            "Stack loss",
            "21 days at a chemical plant: the classic influential point.",
            "Row 21 is the most surprising day, and its leverage is above the average, so the fit "
            "leans on it. On Convergence, watch the classical estimate of that row jump whenever "
            "a rare draw turns up.",
            "Brownlee (1965)",
            lambda: _shipped("stackloss"),
            ModelSpec(response="stack.loss", family="gaussian"),
        ),
        Example(
            "hills",
            "Scottish hill races",
            "35 record times: one slip of the pen, two extreme races.",
            "Knock Hill's time was recorded an hour too long, which makes it an outlier. Bens of "
            "Jura has the highest climb and Lairig Ghru the longest distance, which gives them "
            "leverage. Knock Hill takes nearly the whole of the paper's mixture, which then serves "
            "the other rows badly. Best does not need it: this model has a closed form.",
            "Atkinson (1986)",
            lambda: _shipped("hills"),
            ModelSpec(response="time", id="race", family="gaussian"),
        ),
        Example(
            "roaches",
            "Cockroach traps",
            "Counts from 262 flats, far too variable for a Poisson model.",
            "A Poisson model cannot explain counts this variable, so many rows are extremely "
            "surprising and p_loo dwarfs the four coefficients. Try the negative binomial that "
            "Results proposes: elpd rises by thousands.",
            "Gelman and Hill (2007)",
            lambda: _shipped("roaches"),
            ModelSpec(response="y", offset="log(exposure2)", family="poisson"),
        ),
        Example(
            "sleepstudy",
            "Sleep deprivation",
            "18 subjects over ten days, each with a line of their own.",
            "Every subject has an intercept and a slope. Effects shows them, and how they are "
            "shrunk towards the average. These results are for another day of a known subject. "
            "Groups asks the harder question: how well is a new subject predicted?",
            "Belenky et al. (2003)",
            lambda: _shipped("sleepstudy"),
            ModelSpec(formula="reaction ~ days + (1 + days | subject)", family="gaussian"),
        ),
        Example(
            "cbpp",
            "Cattle disease",
            "New cases in 15 herds, over four periods.",
            "Each herd has an intercept, which at most four counts inform. So a single count can "
            "move it far, and PSIS has trouble with some rows. Best integrates the intercepts out.",
            "Lesnoff et al. (2004)",
            lambda: _shipped("cbpp"),
            ModelSpec(
                formula="incidence ~ C(period) + (1 | herd)", trials="size", family="binomial"
            ),
        ),
        Example(
            "roaches-flats",
            "Cockroaches, flat by flat",
            "An effect for each row, which defeats importance sampling.",
            "Each flat has an effect that only its own count informs. No posterior draw shows what "
            "that effect would be without the count, so PSIS is too optimistic by over two "
            "hundred, and the paper's mixture by tens. Compare them on Methods. A lesson on "
            "Learn explains why.",
            "Gelman and Hill (2007)",
            _flats,
            ModelSpec(
                formula="y ~ roach1 + treatment + senior + (1 | flat)",
                offset="log(exposure2)",
                family="poisson",
            ),
        ),
        Example(
            "lung",
            "Lung cancer survival",
            "228 patients, of whom 63 outlived the study.",
            "A censored patient tells only that death came later than the last visit. The Weibull "
            "model uses just that, and finds that women live about half as long again as men. On "
            "Predictions, its survival curve stays close to Kaplan-Meier's.",
            "Loprinzi et al. (1994)",
            lambda: _shipped("lung"),
            ModelSpec(formula="Surv(days, died) ~ age + sex + ecog", family="weibull"),
        ),
        Example(
            "huron",
            "Lake Huron",
            "98 years of water levels, each much like the last.",
            "Each year's error carries over into the next, with a ρ of about 0.8. That leaves the "
            "falling trend far less certain than independent errors would. These results fill in "
            "a year from those on both sides. Forecasts asks the harder question, and its errors "
            "are larger by over a third.",
            "Brockwell and Davis (1991)",
            lambda: _shipped("huron"),
            ModelSpec(formula="level ~ year + ar(year)", family="gaussian"),
        ),
        Example(
            "gasoline",
            "Gasoline spectra",
            "Real wide data: 60 samples at 401 wavelengths.",
            "With far more predictors than rows, the fit can follow nearly every sample: p_loo is "
            "about 50, for 60 rows. Leverage shows that most samples decide most of their own "
            "fit, so PSIS is too optimistic. Best uses the closed form.",
            "Kalivas (1997)",
            lambda: _shipped("gasoline"),
            ModelSpec(response="octane", family="gaussian"),
        ),
    )
}
