"""The benchmarks' command line. Each result is printed as soon as it is known."""

from collections.abc import Callable, Iterable
from functools import partial

import click

from benchmarks import accuracy, cases, size, speed
from mixloo_core import InputError

SPEED: dict[str, Callable[[], Iterable[accuracy.Line]]] = {
    "efficiency": speed.efficiency,
    "estimator": speed.estimator,
    "size": size.measure,
    "pages": speed.pages,
    "lessons": speed.lessons,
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
def accuracy_command(names: tuple[str, ...], seeds: int, best_only: bool) -> None:
    """Mean squared errors against the truth, and the honesty of the reported errors."""
    for name in names or cases.NAMES:
        _show(partial(accuracy.measure, name, seeds, not best_only))


@main.command("speed")
@click.argument("names", nargs=-1, type=click.Choice(list(SPEED)))
def speed_command(names: tuple[str, ...]) -> None:
    """Efficiency, the mixture estimator, large tables, and the redrawing of pages."""
    for name in names or SPEED:
        _show(SPEED[name])


if __name__ == "__main__":
    main()
