"""The `mixloo` command. Each command imports what it uses when it runs, so the help is instant."""

import sys

import click

from mixloo_core.cli import startup
from mixloo_core.cli.app import app
from mixloo_core.cli.conclude import fragility, marginal
from mixloo_core.cli.messages import silence
from mixloo_core.cli.outputs import reason
from mixloo_core.cli.own import loglik, stan
from mixloo_core.cli.predict import predict
from mixloo_core.cli.run import run
from mixloo_core.cli.saved import compare, report
from mixloo_core.cli.search import search
from mixloo_core.cli.study import study
from mixloo_core.errors import InputError, MixLOOError
from mixloo_core.version import __version__


@click.group(
    commands=[app, run, search, loglik, stan, predict, marginal, fragility, compare, report, study],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="mixloo")
def command() -> None:
    """Bayesian leave-one-out cross-validation for regression models."""


def main(arguments: list[str] | None = None) -> None:
    """Bad input ends with status 2 and any other failure with 1, each with one message."""
    if arguments is None:
        startup.prepare_process()
    try:
        command.main(arguments, prog_name="mixloo")
    except MixLOOError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("There is not enough memory for this run. Take fewer draws.", 1)
    except OSError as error:
        _fail(f"{reason(error)}{f': {error.filename}' if error.filename else ''}.", 1)


def _fail(message: str, status: int) -> None:
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"Error: {message}\n")):
        try:
            click.echo(text, stream, nl=False)  # which flushes
        except OSError:
            silence(stream)
    sys.exit(status)
