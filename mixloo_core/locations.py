"""Where the dashboard's files are, and where MixLOO keeps its own."""

import ipaddress
import os
from pathlib import Path

WORKSPACE_VARIABLE = "MIXLOO_WORKSPACE"
SHARED_VARIABLE = "MIXLOO_SHARED"
JOB_MINUTES_VARIABLE = "MIXLOO_JOB_MINUTES"
STAN_VARIABLE = "MIXLOO_ALLOW_STAN"
PACKAGE = Path(__file__).resolve().parent


def dashboard_folder() -> Path:
    """The folder of app.py: inside the package when installed, beside it in a checkout."""
    installed = PACKAGE / "dashboard"
    return installed if (installed / "app.py").exists() else PACKAGE.parent


def workspace() -> Path:
    """The folder for what MixLOO stores. It may not exist yet."""
    return Path(os.environ.get(WORKSPACE_VARIABLE) or Path.home() / ".mixloo").expanduser()


def is_loopback(address: str | None) -> bool:
    """Streamlit listens everywhere if it is given no address."""
    try:
        return address == "localhost" or ipaddress.ip_address(address or "").is_loopback
    except ValueError:
        return False
