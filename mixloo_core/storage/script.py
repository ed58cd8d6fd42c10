"""A short Python program that reproduces a run with the library."""

from dataclasses import fields
from typing import Any

from mixloo_core.analysis.result import Result
from mixloo_core.backends.density.problem import PYMC
from mixloo_core.estimators.estimate import UNRELIABLE
from mixloo_core.model.problem import Problem


def _call(name: str, record: Any) -> str:
    """With the fields that differ from their defaults. `repr` keeps the user's text as text."""
    usual = type(record)()
    changed = [f.name for f in fields(record) if getattr(record, f.name) != getattr(usual, f.name)]
    lines = "".join(f"\n    {field}={getattr(record, field)!r}," for field in changed)
    return f"ml.{name}({lines}{chr(10) * bool(lines)})"


def script(run: Result) -> str:
    """It expects the input files beside it."""
    if lines := _model_lines(run.model):
        lines += [
            f"settings = {_call('Settings', run.settings)}",
            "run = ml.analyse(model, settings)",
        ]
    else:
        (target,) = run.samples
        lines = [
            'files = ["draws.csv"]  # your own: one, or one for each chain',
            f"run = ml.analyse_log_lik(ml.read_log_lik(files), draws_from={target.kind!r})",
        ]
    ending = [f"estimate = run.estimates[{run.lead!r}]", "print(estimate.elpd, estimate.se)"]
    ending += [
        f"if not estimate.reliable:\n    print('Rows are flagged: this elpd is {UNRELIABLE}.')"
    ]
    return "\n".join(["import mixloo_core as ml", "", *lines, *ending, ""])


def _model_lines(model: Problem) -> list[str]:
    if future := model.future:
        way = f"by_future(model, {future.time!r}, after={future.after})"
        return [*_model_lines(future.model), f"model = ml.{way}"]
    if groups := model.grouping:
        way = f"by_group(model, {groups.column!r})"
        way = way if groups.column else f"by_fold(model, {groups.n}, seed={groups.seed!r})"
        return [*_model_lines(groups.regression), f"model = ml.{way}"]
    if stan := model.stan_model:
        arguments = f"{stan.name!r}, variable={stan.variable!r}"
        arguments += f", observed={stan.derivation.observed!r}" if stan.derivation else ""
        arguments += ", engine='cmdstan'" * bool(stan.unsupported)
        return [
            'with open("model.stan") as program, open("data.json") as data:',
            f"    model = ml.build_stan_model(program.read(), data.read(), {arguments})",
        ]
    if supplied := model.density_model:
        if supplied.source != PYMC:
            return ["model = ml.build_density_model(...)  # with your own functions"]
        arguments = f"{supplied.name!r}, observed={list(supplied.observed)!r}"
        return [f"model = ml.build_pymc_model(your_model, {arguments})"]
    if not ((regression := model.regression) and (table := model.design.table)):
        return []
    source = 'table = ml.read_table("data.csv")  # from the Data page'
    if table.options is not None:
        options = "".join(f", {name}={value!r}" for name, value in table.options.items())
        source = f"table = ml.read_table({table.name!r}{options})"
    return [
        source,
        f"spec = {_call('ModelSpec', regression.spec)}",
        "model = ml.build_model(table, spec)",
    ]
