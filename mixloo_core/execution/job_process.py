"""The far end of a `Worker`: for each request, write progress and at last the outcome."""

import gc
import os
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from mixloo_core.errors import MixLOOError
from mixloo_core.execution.worker import Interim, Outcome


def main() -> None:
    """The arguments are modules to import while there is no request yet.

    If the server goes away, the next read or report fails, which ends the work and its workers.
    """
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the messages

    def send(message: object) -> None:
        pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()

    with suppress(BrokenPipeError, KeyboardInterrupt, EOFError), channel:
        for module in sys.argv[1:]:
            import_module(module)
        gc.freeze()
        while True:
            send(outcome_of(pickle.load(sys.stdin.buffer), send))


def outcome_of(request: tuple[Callable[..., Any], bool], send: Callable[[object], None]) -> Outcome:
    """Do the work, and send its progress. A failure becomes a message."""
    work, in_parts = request
    listeners = {"progress": send} | (
        {"interim": lambda part: send(Interim(part))} if in_parts else {}
    )
    try:
        return Outcome(work(**listeners))
    except MixLOOError as error:
        return Outcome(error=str(error))
    except MemoryError:
        return Outcome(error="There is not enough memory for this run. Take fewer draws.")
    except BrokenPipeError:
        raise
    except OSError as error:
        return Outcome(error=f"The work was stopped by the system: {error.strerror}.")
    except Exception as error:
        traceback.print_exc()
        return Outcome(error=f"MixLOO itself failed ({error!r}). The server's log has more.")
