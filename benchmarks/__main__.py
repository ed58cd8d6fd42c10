"""The benchmarks' command line. Each result is printed as soon as it is known."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import click

from benchmarks import (
    ablation,
    accuracy,
    cases,
    findings,
    first_result,
    fragility,
    limits,
    modes,
    multilevel_speed,
    peers,
    release,
    responses,
    search,
    size,
    slow,
    speed,
)
from mixloo_core import InputError

Lines = Iterable[accuracy.Line]
SPEED: dict[str, Callable[[Sequence[int]], Lines]] = {
    "small": release.small,
    "click": first_result.measure,
    "wide": release.wide,
    "efficiency": release.efficiency,
    "slow": slow.measure,
    "peers": peers.measure,
    "tall": release.tall,
    "multilevel": multilevel_speed.against_nuts,
    "groups": multilevel_speed.many_groups,
    "programs": multilevel_speed.programs,
    "responses": responses.commands,
    "unseen": responses.accuracy,
    "fragility": fragility.cost,
    "forecast": limits.forecasts,
    "polya-gamma": lambda seeds: limits.polya_gamma_bias(),
    "estimator": lambda seeds: speed.estimator(),
    "size": lambda seeds: size.measure(),
    "pages": lambda seeds: speed.pages(),
    "lessons": lambda seeds: speed.lessons(),
}


def _show(measure: Callable[[], Iterable[accuracy.Line]]) -> None:
    try:
        for line in measure():
            click.echo(" | ".join(f"{name}: {value}" for name, value in line.items()))
    except InputError as error:
        click.echo(f"Skipped: {error}")


@click.group()
def main() -> None:
    """Measure MixLOO. Leave the machine otherwise idle."""


@main.command("accuracy")
@click.argument("names", nargs=-1, type=click.Choice(cases.NAMES))
@click.option("--seeds", type=click.IntRange(2), default=10, show_default=True)
@click.option("--best-only", is_flag=True, help="Leave PSIS and the paper's mixture out.")
@click.option("--engine", default="auto", help="To measure the stages on a small case: stan.")
def accuracy_command(names: tuple[str, ...], seeds: int, best_only: bool, engine: str) -> None:
    """Mean squared errors against the truth, and the honesty of the reported errors."""
    for name in names or cases.NAMES:
        _show(partial(accuracy.measure, name, seeds, not best_only, engine))


@main.command("ablation")
@click.argument("names", nargs=-1, type=click.Choice(cases.NAMES))
@click.option("--direct", is_flag=True, help="The direct engine's rules, and not the stages.")
@click.option("--seed", default=0, show_default=True)
def ablation_command(names: tuple[str, ...], direct: bool, seed: int) -> None:
    """`best` without each of its stages and special rules in turn."""
    for name in names or cases.NAMES:
        _show(partial(ablation.measure, name, seed, direct))


@main.command("modes")
@click.option("--tables", type=click.IntRange(1), default=100, show_default=True)
def modes_command(tables: int) -> None:
    """Fresh Student-t regressions with a cluster of outliers."""
    first = secrets.randbelow(10**6)
    click.echo(f"Seeds: from {first}")
    _show(partial(modes.measure, range(first, first + tables)))


@main.command("speed")
@click.argument("names", nargs=-1, type=click.Choice(list(SPEED)))
@click.option("--seeds", type=click.IntRange(1), default=5, show_default=True)
def speed_command(names: tuple[str, ...], seeds: int) -> None:
    """Times and memory, mostly as ratios to the last release. The seeds are fresh each time."""
    fresh = [secrets.randbelow(10**6) for _ in range(seeds)]
    click.echo(f"Seeds: {fresh}")
    for name in names or SPEED:
        _show(partial(SPEED[name], fresh))


@main.command("findings")
@click.argument("faults", nargs=-1, type=click.Choice(list(findings.FAULTS)))
@click.option("--seeds", type=click.IntRange(1), default=20, show_default=True)
@click.option("--remedies", type=int, default=2, show_default=True, help="Fits for each family.")
@click.option("--rows", type=click.IntRange(20), default=200, show_default=True)
def findings_command(faults: tuple[str, ...], seeds: int, remedies: int, rows: int) -> None:
    """Simulated tables in every family, each with one planted fault or none."""
    first = secrets.randbelow(10**6)
    click.echo(f"Seeds: from {first}")
    for fault in faults or findings.FAULTS:
        _show(partial(findings.measure, fault, range(first, first + seeds), remedies, rows))


@main.command("search")
@click.argument("names", nargs=-1, type=click.Choice(list(search.MEASURES)))
@click.option("--seeds", type=click.IntRange(2), default=20, show_default=True)
def search_command(names: tuple[str, ...], seeds: int) -> None:
    """`mixloo search`: its honesty, what it finds, and its speed beside projpred's."""
    first = secrets.randbelow(10**6)
    click.echo(f"Seeds: from {first}")
    for name in names or search.MEASURES:
        _show(partial(search.MEASURES[name], range(first, first + seeds)))


@main.command("fragility")
@click.option("--tables", type=click.IntRange(1), default=50, show_default=True, help="A kind.")
def fragility_command(tables: int) -> None:
    """The sets that `fragility` finds in small Gaussian tables, against exhaustive search."""
    first = secrets.randbelow(10**6)
    click.echo(f"Seeds: from {first}")
    _show(partial(fragility.minimality, range(first, first + tables)))


if __name__ == "__main__":
    main()
