"""A run without its draws, which are most of its size."""

from dataclasses import replace

from mixloo_core.analysis.result import Extract, Result
from mixloo_core.conclusions.coefficients import estimates, has_estimates
from mixloo_core.conclusions.curves import curve_draws
from mixloo_core.conclusions.group_tables import group_table, group_terms


def without_draws(run: Result) -> Result:
    """Every table, and every figure but the traces of convergence, stays exactly as it is."""
    extract = run.extract
    if has_estimates(run) and (draws := run.posterior):
        tables = {factor: group_table(run, factor) for factor in group_terms(run)}
        extract = Extract(
            {name: v.copy() for name, v in curve_draws(draws).items() if run.model.regression},
            {
                factor: {name: column.to_numpy() for name, column in table.reset_index().items()}
                for factor, table in tables.items()
            },
            estimates(run)[0],
        )
    samples = {target: draws.dropped() for target, draws in run.samples.items()}
    return replace(run, samples=samples, extract=extract)
