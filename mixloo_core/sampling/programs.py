"""From a user's Stan program and its data to a checked model."""

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mixloo_core.backends.stan import inspection, source, statements, syntax, variables
from mixloo_core.backends.stan.stan_density import compiled
from mixloo_core.backends.stan.user_program import LOG_LIK, StanModel, strict_json
from mixloo_core.engines.nuts import cmdstan
from mixloo_core.errors import InputError, citing
from mixloo_core.io.observations import numbered
from mixloo_core.model.target import Target

_LACKING = re.compile(r"stanli[^:\n]*: ((?:[^|\n]*)(?:unsupported|not supported)[^|\n]*)")
_FEATURES = {"STuple": "tuples", "SComplex": "complex numbers"}


def build_stan_model(
    program: str,
    data: str | Mapping[str, Any],
    name: str = "model",
    *,
    variable: str = LOG_LIK,
    folder: str | Path | None = None,
    engine: str = "auto",
    observed: str | Sequence[str] = (),
) -> StanModel:
    """Make a model from your own Stan program, as it is written.

    Parameters
    ----------
    program
        Stan source. If it defines no `log_lik`, with one term for each row, that is derived from
        its model block.
    data
        JSON text, or a mapping.
    name
        What results call the model.
    variable
        The name of the rows' terms, if it is not `log_lik`.
    folder
        Where the files are that the program names after `#include`.
    engine
        With 'cmdstan', CmdStan judges a program that the embedded Stan cannot run.
    observed
        The data whose rows are left out, where the program has no `log_lik` and takes densities of
        several.

    Returns
    -------
    StanModel
        To pass to `analyse` or `sample`. Its `notes` and `cautions` say what the checks found.
        Where `log_lik` was derived, `derivation.code` holds it, `derivation.rows` names the rows,
        and `full_program` is the program with it.

    Raises
    ------
    InputError
        Stan refuses the program or its data, the variable cannot be the rows' log-likelihood, or
        the model block cannot be split into rows.

    Examples
    --------
    >>> from pathlib import Path
    >>> program = Path("assets/examples/eight_schools.stan").read_text()
    >>> data = Path("assets/examples/eight_schools.json").read_text()
    >>> ml.build_stan_model(program, data).n
    8
    """
    written = source.with_includes(program.lstrip("\ufeff"), [Path(folder)] if folder else [])
    program = _accepted(written)
    names = [
        n.strip()
        for n in (observed.split(",") if isinstance(observed, str) else observed)
        if n.strip()
    ]
    draft = StanModel(
        design=numbered("y", 0),
        name=name,
        program=program,
        data=json.dumps(_parsed(data)),
        parameters=(),
        variable=variable,
    )
    if variables.is_to_be_derived(program, variable):
        model, remarks = _with_derived_rows(draft, names)
    else:
        variables.require_terms(program, variable)
        if names:
            raise InputError(
                citing(
                    f"The program defines {variable}, which settles what its rows are. Remove one "
                    "or the other.",
                    "observed",
                )
            )
        model = _with_rows(*_first_draw(draft, engine))
        remarks = inspection.inspect(model)
    notes = [*_notes(model, modernised=program != written), *remarks.notes]
    return replace(model, notes=tuple(notes), doubts=tuple(remarks.doubts))


def _accepted(program: str) -> str:
    """The program in the syntax that today's Stan takes."""
    if refusal := _refusal(program):
        with suppress(InputError):
            refusal = _refusal(program := source.modernised(program))
    if refusal:
        raise InputError(f"Stan refused the program:\n\n{refusal}")
    return program


def _with_derived_rows(
    draft: StanModel, observed: list[str]
) -> tuple[StanModel, inspection.Remarks]:
    from mixloo_core.backends.stan.derive.rows import derive

    try:
        _first_draw(draft, "auto")
    except InputError as error:
        if "cmdstan" not in str(error):
            raise
        raise InputError(
            f"{error} Such a program must define log_lik, because only the embedded Stan can "
            "check a derived one."
        ) from None
    found = derive(source.without_printing(draft.program), json.loads(draft.data), observed)
    model = _with_rows(*_first_draw(replace(draft, derivation=found.derivation), "auto"))
    said = citing(
        "The program has no log_lik, so MixLOO derived it from the model block. "
        f"{found.derivation.rows}",
        "observed",
    )
    found.remarks.notes.insert(0, said)
    if near := variables.nearest(LOG_LIK, variables.results(draft.program)):
        found.remarks.notes.append(
            citing(f"If {near} holds the rows' terms, it can be used instead.", "variable")
        )
    return replace(model, design=found.design), found.remarks


def _parsed(data: str | Mapping[str, Any]) -> dict[str, Any]:
    try:
        text = (
            data if isinstance(data, str) else json.dumps(dict(data), default=lambda a: a.tolist())
        )
        values = json.loads(strict_json(text).lstrip("\ufeff").strip() or "{}")
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"The data are not valid JSON: {error}.") from None
    if not isinstance(values, dict):
        raise InputError('The data must be a JSON object, such as {"N": 2, "y": [1.5, 0.3]}.')
    return values


def _reason(error: Exception) -> str:
    return re.sub(r"in '[^']*', line", "in line", str(error).strip())


def _refusal(program: str) -> str | None:
    """What Stan's compiler has against the text. CmdStan uses the same one."""
    try:
        compiled(program)
    except RuntimeError as error:
        return _reason(error)
    return None


def _embedded_columns(program: str, data: dict[str, Any]) -> list[str]:
    """Only a draw reveals the sizes of all variables."""
    import stanli

    with warnings.catch_warnings(record=True, action="always") as raised:
        model = stanli.Model(mir=compiled(program), data=data)
        fit = model.sample(chains=1, warmup=0, samples=1, max_depth=1, refresh=0)
    for warning in raised:  # it would go on without the quantities that it cannot compute
        if found := re.search(r"failed at every probe point \((.*)\), so", str(warning.message)):
            raise RuntimeError(found[1])
    return list(fit.names)


def _first_draw(draft: StanModel, engine: str) -> tuple[StanModel, list[str]]:
    try:
        return draft, _embedded_columns(draft.plain_program, json.loads(draft.data))
    except (RuntimeError, ValueError, TypeError) as error:
        reason = _reason(error)
    lacking = _LACKING.search(reason)
    fault = variables.fault_of_data(draft.program, json.loads(draft.data), reason)
    if not lacking and engine != cmdstan.CmdStan.name:
        raise InputError(fault or f"Stan refused the program with these data:\n\n{reason}")
    feature = lacking[1].strip().removeprefix("unsupported ") if lacking else reason
    feature = next((words for mark, words in _FEATURES.items() if mark in feature), feature)
    draft = replace(draft, unsupported=feature)
    if engine != cmdstan.CmdStan.name:
        raise InputError(cmdstan.referral(feature))
    draft = replace(draft, no_mixture=_against_mixture(draft))
    try:  # CmdStan lets the data leave out a variable of size zero
        return draft, cmdstan.columns(draft.stan_form.program, draft.stan_data(Target.posterior()))
    except InputError as error:
        if fault and not cmdstan.missing():
            raise InputError(fault) from error
        raise


def _against_mixture(model: StanModel) -> str | None:
    why = "it takes random numbers" if model.is_random else _refusal(model.mixture_program)
    if not (why or model.unsupported):
        try:
            _embedded_columns(model.mixture_program, model.stan_data(Target.mixture()))
        except (RuntimeError, ValueError, TypeError) as error:
            why = _reason(error)
    if not why:
        return None
    why = " ".join(re.split("-{20,}", why)[-1].split()).rstrip(".")
    return (
        f"{model.variable} cannot enter the program's density, so no mixture or refit can be "
        f"sampled ({why})."
    )


def _with_rows(draft: StanModel, columns: list[str]) -> StanModel:
    own, terms = draft.own_columns(columns)
    if len(terms) < 2 or not own:
        raise InputError(
            f"The program needs a parameter, and {draft.variable} must have an element for each "
            "row, with two rows or more. A sum over the rows cannot be cross-validated."
        )
    data, n = json.loads(draft.data), len(terms)
    given = (data[name] for name in inspection.responses(draft)[:1])
    y = next((v for v in given if len(v) == n and all(isinstance(x, int | float) for x in v)), None)
    model = replace(
        draft,
        design=numbered("y", n, observed=np.array(y, np.float64) if y else None),
        parameters=tuple(columns[place] for place in own),
    )
    if model.unsupported or not (why := _against_mixture(model)):
        return model
    shape = tuple(map(int, re.findall(r"\d+", columns[terms[-1]].partition("[")[2])))
    if len(shape) > 1 and not (why := _against_mixture(shaped := replace(model, shape=shape))):
        return shaped
    return replace(model, no_mixture=why)


def _notes(model: StanModel, modernised: bool) -> list[str]:
    notes = [model.no_mixture] if model.no_mixture else []
    if modernised:
        notes.append(
            "The program is written for Stan before 2.33. Its old arrays and function names were "
            "updated."
        )
    if source.without_printing(model.program) != model.program:
        notes.append("The program's print statements are skipped.")
    if statements.draws_random_numbers(syntax.block(model.program, "transformed data")):
        notes.append("The transformed data are random. One fixed draw of them serves every fit.")
    return notes
