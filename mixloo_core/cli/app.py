"""`mixloo app`: start the dashboard."""

import os
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import click

from mixloo_core.errors import InputError
from mixloo_core.locations import (
    JOB_MINUTES_VARIABLE,
    SHARED_VARIABLE,
    STAN_VARIABLE,
    WORKSPACE_VARIABLE,
    dashboard_folder,
    is_loopback,
)

USUAL_PORTS = range(8501, 8551)


@click.command()
@click.option("--port", type=click.IntRange(1, 65535), help="[default: 8501, or the next free one]")
@click.option("--address", default="127.0.0.1", show_default=True, help="Where to listen.")
@click.option(
    "--workspace",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for saved runs and studies.  [default: ~/.mixloo]",
)
@click.option(
    "--allow-host", multiple=True, metavar="NAME", help="A further name to answer to, as a proxy's."
)
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
@click.option(
    "--shared", is_flag=True, help="Keep visitors apart on loopback too, as behind a proxy."
)
@click.option(
    "--allow-stan", is_flag=True, help="Let visitors of a shared server run Stan programs."
)
@click.option(
    "--job-minutes",
    type=click.FloatRange(0, 1e5, min_open=True),
    help="The time limit of a job.  [default: 10 on a shared server, else none]",
)
def app(
    port: int | None,
    address: str,
    workspace: Path | None,
    allow_host: tuple[str, ...],
    no_browser: bool,
    shared: bool,
    allow_stan: bool,
    job_minutes: float | None,
) -> None:
    """Open the dashboard. On any address but loopback, each visitor gets a private workspace."""
    switches = {SHARED_VARIABLE: shared, STAN_VARIABLE: allow_stan}
    os.environ.update({name: "1" for name, on in switches.items() if on})
    if job_minutes:
        os.environ[JOB_MINUTES_VARIABLE] = str(job_minutes)
    if workspace:
        os.environ[WORKSPACE_VARIABLE] = str(workspace.resolve())
    arguments = [
        sys.executable,
        *("-P", str(dashboard_folder() / "pages" / "frame" / "launch.py")),
        *("run", str(dashboard_folder() / "app.py")),
        *(f"--server.allowedHosts={name}" for name in _hosts(address, allow_host)),
        *(f"--server.corsAllowedOrigins={name}" for name in allow_host),
        f"--server.address={address}",
        f"--server.port={_free_port(address, port)}",
        f"--server.headless={no_browser}",
        "--server.fileWatcherType=none",
    ]
    if os.name == "nt":  # exec would hand the prompt back while the server still runs
        sys.exit(subprocess.call(arguments))
    os.execv(sys.executable, arguments)


def _hosts(address: str, further: tuple[str, ...]) -> list[str]:
    """On a network, the names by which others know this machine are unknown unless given."""
    if not (further or is_loopback(address)):
        return ["*"]
    given = (urlsplit(name if "//" in name else f"//{name}").hostname or name for name in further)
    return ["localhost", "127.0.0.1", "::1", address, *given]


def _free_port(address: str, wanted: int | None) -> int:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    for port in [wanted] if wanted else USUAL_PORTS:
        try:
            socket.create_server((address, port), family=family).close()
        except OSError as error:
            reason = (error.strerror or str(error)).split(" (")[0]
        else:
            return port
    raise InputError(f"Cannot listen on {address}, port {port}: {reason}.")
