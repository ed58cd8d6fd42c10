"""What depends on who can reach the server."""

import hashlib
import os
from functools import cache
from pathlib import Path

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

QUEUE_CAPACITY = 40
JOBS_EACH = 3
JOB_MINUTES = 10
_PRELOAD = ("mixloo_core.analysis.analyse", "scipy.optimize", "stanli")
VISITOR_QUOTA = 2e9
VISITOR_MEMORY = 2e9


def is_shared() -> bool:
    """Whether visitors may be strangers, to the server and to each other."""
    return os.environ.get(SHARED_VARIABLE) == "1" or not is_loopback(
        st.get_option("server.address")
    )


def allows_programs() -> bool:
    """A Stan program is code, and runs with the server's rights."""
    return os.environ.get(STAN_VARIABLE) == "1" or not is_shared()


def folder_of(token: str) -> Path:
    """A visitor's workspace. Its name does not reveal the cookie that opens it."""
    private = hashlib.sha256(token.encode()).hexdigest()[:32]
    return workspace() / "visitors" / private if is_shared() else workspace()


@cache
def queue() -> Queue:
    """The server's one queue. A job can keep four cores busy."""
    minutes = float(os.environ.get(JOB_MINUTES_VARIABLE) or JOB_MINUTES * is_shared())
    slots = max(1 if is_shared() else 2, worker_count(None) // 4)
    return Queue(slots, QUEUE_CAPACITY, 60 * minutes or None, _PRELOAD)
