"""Which of several models predicts best, how surely, and because of which rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mixloo_core.analysis.result import Result, checked
from mixloo_core.arrays import Array
from mixloo_core.comparison.identity import align
from mixloo_core.comparison.trials import SMALL_DIFFERENCE, selection_warning
from mixloo_core.comparison.weights import pseudo_bma_plus, stacking
from mixloo_core.errors import InputError, counted, listing
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.report.summary import json_number, json_numbers
from mixloo_core.report.tables import with_caveats
from mixloo_core.report.verdict import verdict

FEW_ROWS = 100
_DOMINANT_SHARE = 0.6  # of the variance of a difference


@dataclass(frozen=True, eq=False)
class Comparison:
    """Every difference is a model's elpd minus that of the best."""

    table: pd.DataFrame
    """One line for each model, the best first."""
    differences: pd.DataFrame
    """One column for each model, and one line for each row, indexed by the row's name."""
    cautions: tuple[str, ...]
    noun: str = "row"
    """What a line of `differences` is: a row, or a group."""
    suspect: tuple[str, ...] = ()
    """The models whose log-likelihoods are themselves in doubt."""

    @property
    def conclusion(self) -> str:
        """In one sentence."""
        best, second = self.table.iloc[0], self.table.iloc[1]
        gap = f"{-second['elpd_diff']:z,.1f} (SE {second['se_diff']:,.1f})"
        if self.suspect:
            return (
                f"This comparison cannot be trusted: check the log-likelihoods of "
                f"{listing(self.suspect)}. As it stands, {best['model']} leads "
                f"{second['model']} by {gap}."
            )
        if doubted := self.table["model"][self.table["flagged"] > 0].tolist():
            if best["flagged"] or second["flagged"]:
                return (
                    f"This comparison cannot be trusted: the elpd of {listing(doubted)} is "
                    f"{UNRELIABLE}. As it stands, {best['model']} leads {second['model']} by {gap}."
                )
            gap += f". The elpd of {listing(doubted)} is {UNRELIABLE}"
        if -second["elpd_diff"] < max(SMALL_DIFFERENCE, 2 * second["se_diff"]):
            return (
                f"The data do not clearly separate {best['model']} from {second['model']}: {gap}."
            )
        return f"{best['model']} predicts best: it leads {second['model']} by {gap}."

    @property
    def shown(self) -> pd.DataFrame:
        """`table` for people, with a warning beside each total that is over flagged rows."""
        return with_caveats(self.table.drop(columns="flagged"), list(self.table["flagged"] == 0))

    def drivers(self, model: str, count: int = 10) -> pd.Series:
        """The rows that add most to a model's difference, either way."""
        return self.differences[model].sort_values(key=np.abs, ascending=False).head(count)

    def to_json(self) -> dict[str, Any]:
        """What `mixloo compare --json` prints."""
        return {
            "n": len(self.differences),
            "labels": self.differences.index.tolist(),
            "models": [
                {k: json_number(v) if isinstance(v, float) else v for k, v in line.items()}
                | {"pointwise_diff": json_numbers(self.differences[line["model"]].to_numpy())}
                for line in self.table.to_dict("records")
            ],
            "conclusion": self.conclusion,
            "cautions": list(self.cautions),
        }


def compare(runs: Mapping[str, Result], *, same_order: bool = False) -> Comparison:
    """Compare models by the elpd of their lead methods.

    Parameters
    ----------
    runs
        Two or more results, by the names that they should go by.
    same_order
        Vouches for the order of rows that have neither ids nor known responses.

    Returns
    -------
    Comparison
        The differences from the best model with their errors, weights, and cautions. A model with
        `flagged` rows has an unreliable elpd, which the conclusion says.

    Raises
    ------
    RowsDiffer
        The models were fitted to different rows.
    InputError
        They predict different responses, or their rows cannot be matched.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> run = ml.analyse(model, ml.Settings(methods=["best"]))
    >>> short = ml.analyse(ml.build_model(table, ml.ModelSpec(formula="time ~ dist")))
    >>> ml.compare({"both": run, "distance": short}).table["model"].tolist()
    ['both', 'distance']
    """
    if len(runs) < 2:
        raise InputError("A comparison needs at least two runs.")
    positions = align(
        {k: checked(run, "compare").model for k, run in runs.items()}, same_order=same_order
    )
    leads = {name: run.estimates[run.lead] for name, run in runs.items()}
    if partial := [name for name, lead in leads.items() if not np.isfinite(lead.elpd)]:
        raise InputError(f"{listing(partial)} has no estimate for some rows. Add the best method.")
    names = sorted(runs, key=lambda name: -leads[name].elpd)
    pointwise = np.column_stack([leads[name].pointwise[positions[name]] for name in names])
    differences, mcse = pointwise - pointwise[:, :1], np.array([leads[n].mcse for n in names])
    total, se = differences.sum(axis=0), np.sqrt(len(pointwise) * differences.var(axis=0, ddof=1))
    with np.errstate(invalid="ignore", divide="ignore"):
        worse = ndtr(-total / se)
    table = pd.DataFrame(
        {
            "model": names,
            "elpd": pointwise.sum(axis=0),
            "elpd_diff": total,
            "se_diff": se,
            "mcse_diff": np.append(0, np.hypot(mcse[0], mcse[1:])),
            "p_worse": worse,
            "stacking": stacking(pointwise),
            "pseudo_bma": pseudo_bma_plus(pointwise),
            "p_loo": [leads[name].p_loo for name in names],
            "method": [runs[name].lead for name in names],
            "flagged": [int(leads[name].flagged.sum()) for name in names],
        }
    )
    first = next(iter(runs))
    labels = runs[first].model.design.name_rows(positions[first])
    doubts = [(name, verdict(run)) for name, run in runs.items()]
    caveat = f" Its elpd is {UNRELIABLE}, which puts its differences and weights in doubt too."
    cautions = [
        f"{name}: {judged.headline}{'' if leads[name].reliable else caveat}"
        for name, judged in doubts
        if not judged.trusted
    ]
    cautions += filter(None, [selection_warning(len(runs))])
    noun = runs[first].model.design.noun
    if len(pointwise) < FEW_ROWS:
        cautions.append(
            f"With only {counted(len(pointwise), noun)}, the standard errors tend to be too "
            "small, and the probabilities too sure."
        )
    for place, name in enumerate(names[1:], 1):
        cautions += _cautions(name, differences[:, place], table["mcse_diff"][place], labels, noun)
    suspect = tuple(name for name in names if runs[name].model.cautions)
    by_row = pd.DataFrame(differences, labels, names)
    return Comparison(table, by_row, tuple(cautions), noun, suspect)


def _cautions(
    name: str, differences: Array, mcse: float, labels: list[str], noun: str
) -> list[str]:
    """After Sivula, Magnusson, Matamoros and Vehtari (2025)."""
    found, gap = [], abs(differences.sum())
    if gap < SMALL_DIFFERENCE:
        found.append(
            f"{name} is within {SMALL_DIFFERENCE:g} of the best: they predict about equally well, "
            "and the standard error of so small a difference is unreliable."
        )
    if gap < 2 * mcse:
        found.append(f"The difference of {name} is within its Monte Carlo error. Refine both runs.")
    squares = (differences - differences.mean()) ** 2
    top = np.argsort(-squares)[: int(np.clip(len(squares) // 10, 1, 3))]
    shares = squares[top].cumsum() / max(squares.sum(), 1e-300)
    if shares[-1] > _DOMINANT_SHARE:
        top = top[: shares.searchsorted(_DOMINANT_SHARE) + 1]
        found.append(
            f"The difference of {name} rests on {counted(len(top), noun)}, with "
            f"{shares[len(top) - 1]:.0%} of its variance: {listing([labels[i] for i in top])}."
        )
    return found
