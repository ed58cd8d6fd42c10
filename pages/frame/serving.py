"""This server, and the visit of each browser, which a cookie names."""

import os
import re
import secrets
import threading
from collections import OrderedDict
from functools import cache

import streamlit as st

from mixloo_core.execution.jobs import Queue
from mixloo_core.execution.workers import worker_count
from mixloo_core.locations import (
    JOB_MINUTES_VARIABLE,
    SHARED_VARIABLE,
    STAN_VARIABLE,
    is_loopback,
    workspace,
)
from pages.state.server import Server
from pages.state.store import RunStore
from pages.state.visit import Visit

COOKIE = "mixloo_visit"
KEPT_VISITS = 200
QUEUE_CAPACITY = 40
JOB_MINUTES = 10
_PRELOAD = ("mixloo_core.analysis.analyse", "scipy.optimize", "stanli")
_VISITS: OrderedDict[str, Visit] = OrderedDict()
_LOCK = threading.Lock()


@cache
def server() -> Server:
    """With its one queue. A job can keep four cores busy."""
    local = is_loopback(st.get_option("server.address"))
    shared = os.environ.get(SHARED_VARIABLE) == "1" or not local
    minutes = float(os.environ.get(JOB_MINUTES_VARIABLE) or (JOB_MINUTES if shared else 0))
    slots = max(1 if shared else 2, worker_count(None) // 4)
    queue = Queue(slots, QUEUE_CAPACITY, 60 * minutes or None, _PRELOAD)
    return Server(workspace(), queue, shared, os.environ.get(STAN_VARIABLE) == "1" or not shared)


def token() -> str:
    """The random name of this browser's visit, from its cookie if it has one."""
    if COOKIE not in st.session_state:
        sent = str(st.context.cookies.get(COOKIE, ""))
        st.session_state[COOKIE] = (
            sent if re.fullmatch("[0-9a-f]{32}", sent) else secrets.token_hex(16)
        )
    return str(st.session_state[COOKIE])


def visit(name: str | None = None) -> Visit:
    """By its token; by default this browser's. Beyond KEPT_VISITS, the idlest is forgotten."""
    name = name or token()
    with _LOCK:
        if name not in _VISITS:
            _VISITS[name] = Visit(RunStore(server(), server().folder_of(name)))
        _VISITS.move_to_end(name)
        if len(_VISITS) > KEPT_VISITS:
            others = list(_VISITS.items())[:-1]
            empty = (other for other, v in others if not (v.table or v.store.tasks.by_key))
            del _VISITS[next(empty, others[0][0])]  # its jobs still finish, and are saved
        return _VISITS[name]
