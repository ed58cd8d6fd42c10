"""Streamlit's own command, with two changes. `mixloo app` runs this file as a script.

The server never looks up this machine's addresses, which would ask an outside host. And it checks
the Host header of every request, where Streamlit checks that of WebSockets alone.
"""

import ipaddress
from contextlib import suppress
from fnmatch import fnmatchcase
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from streamlit import config, net_util
from streamlit.web import cli
from streamlit.web.server.starlette import starlette_app

_REFUSAL = "MixLOO does not answer to this name. If it is yours, start it with --allow-host NAME."


def is_expected(header: str, names: list[str]) -> bool:
    """A web page that has pointed its own name at this machine sends that name."""
    with suppress(ValueError):
        host = (urlsplit(f"//{header}").hostname or "").rstrip(".")
        if any(fnmatchcase(host, name.lower().strip("[]")) for name in names):
            return True
        return ipaddress.ip_address(host).is_loopback
    return False


def _checking_hosts(app: ASGIApp) -> ASGIApp:
    async def checked(scope: Scope, receive: Receive, send: Send) -> None:
        names = config.get_option("server.allowedHosts") or ["*"]
        refused = scope["type"] == "http" and not is_expected(
            Headers(scope=scope).get("host", ""), names
        )
        await (PlainTextResponse(_REFUSAL, 403) if refused else app)(scope, receive, send)

    return checked


if __name__ == "__main__":
    usual = starlette_app.create_streamlit_middleware
    starlette_app.create_streamlit_middleware = lambda: [Middleware(_checking_hosts), *usual()]
    vars(net_util).update(get_external_ip=lambda: None, get_internal_ip=lambda: None)
    cli.main(prog_name="streamlit")
