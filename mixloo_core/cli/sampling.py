"""The last steps that the commands which give results share."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from mixloo_core.analysis.analyse import analyse
from mixloo_core.analysis.forecast import forecast
from mixloo_core.analysis.result import Result
from mixloo_core.cli.messages import print_notes, progress_bar
from mixloo_core.cli.options import pick, row_numbers, split
from mixloo_core.cli.outputs import reason, separately
from mixloo_core.comparison.trials import Trial, try_remedy
from mixloo_core.conclusions.coefficients import USUAL_LEVEL
from mixloo_core.conclusions.posterior import ends_of
from mixloo_core.errors import MixLOOError
from mixloo_core.execution.cluster import on_cluster
from mixloo_core.model.problem import Problem
from mixloo_core.report.summary import json_number, json_pieces, summary
from mixloo_core.sampling.settings import Settings

LONG_SECONDS = 20


def read_settings(options: dict[str, Any]) -> Settings:
    """From `sampling_options`."""
    ends_of(options["level"])
    given = pick(options, Settings)
    given |= {name: row_numbers(given[name], name) for name in given if name.endswith("_rows")}
    if "methods" in given:
        given["methods"] = split(given["methods"])
    return Settings(**given)


def sample_and_deliver(model: Problem, settings: Settings, options: dict[str, Any]) -> None:
    """Say what a long run will cost, run it, and hand over the results."""
    expected = forecast(model, settings, options["workers"])
    print_notes([*model.notes, *[str(expected)] * (expected.seconds > LONG_SECONDS)])
    with on_cluster(options["scheduler"]):
        with progress_bar() as listener:
            result = analyse(model, settings, workers=options["workers"], progress=listener)
        deliver(result, options)


def deliver(result: Result, options: dict[str, Any]) -> None:
    """Save, print, and try any remedies. Whatever befalls one step, the others are done."""
    trials: dict[int, Trial | str] = {}
    level, trying = options.get("level", USUAL_LEVEL), bool(options.get("remedies"))
    with separately() as attempt:
        try:
            if path := options["out"]:
                attempt(f"write {path}", partial(_save, result, path))
            if path := options["netcdf"]:
                attempt(f"write {path}", partial(_export, result, path))
        finally:
            if not options["as_json"]:
                attempt("print the results", partial(_print, result, level, trying))
        try:
            if trying:
                attempt("try the remedies", partial(_try, result, options, trials))
        finally:
            if options["as_json"]:  # one document, so it must wait for the trials
                attempt("print the results", partial(_print_json, result, trials, level))


def _save(result: Result, path: Path) -> None:
    from mixloo_core.storage.run_file import save_run

    save_run(result, path, path.stem)


def _export(result: Result, path: Path) -> None:
    from mixloo_core.storage.netcdf import export_netcdf

    export_netcdf(result, path)


def _try(result: Result, options: dict[str, Any], trials: dict[int, Trial | str]) -> None:
    """Each remedy once, into `trials`. One that fails does not cost the others."""
    remedies = [finding.remedy for finding in result.findings]
    for place, finding in enumerate(result.findings):
        if (first := remedies.index(finding.remedy)) in trials:
            trials[place] = trials[first]
        elif finding.remedy:
            print_notes([f"Trying: {finding.action}"])
            try:
                with progress_bar() as listener:
                    trials[place] = try_remedy(
                        result, finding, workers=options["workers"], progress=listener
                    )
            except (MixLOOError, MemoryError) as error:
                trials[place] = f"That model could not be fitted. {reason(error)}."
        if place in trials and not options["as_json"]:
            from mixloo_core.cli.printing import print_trial

            print_trial(place, str(finding.action), trials[place], first=len(trials) == 1)


def _as_json(tried: Trial | str) -> dict[str, Any]:
    if isinstance(tried, str):
        return {"gain": None, "se": None, "conclusion": tried}
    return {
        "gain": json_number(tried.gain),
        "se": json_number(tried.se),
        "conclusion": tried.conclusion,
    }


def _print(result: Result, level: float, trying: bool) -> None:
    from mixloo_core.cli.printing import print_run

    print_run(result, level, trying=trying)


def _print_json(result: Result, trials: dict[int, Trial | str], level: float) -> None:
    whole = summary(result, level)
    for place, tried in trials.items():
        whole["findings"][place]["trial"] = _as_json(tried)
    sys.stdout.writelines(json_pieces(whole))
    print(flush=True)
