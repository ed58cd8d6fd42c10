"""The far end of a `Job`: read a request, then write progress and at last the outcome."""

import os
import pickle
import sys
import traceback
from contextlib import suppress

from mixloo_core.errors import MixLOOError
from mixloo_core.execution.jobs import Outcome


def main() -> None:
    """If the server goes away, the next report fails, which ends the analysis and its workers."""
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the messages

    def send(message: object) -> None:
        pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()

    with suppress(BrokenPipeError, KeyboardInterrupt, EOFError), channel:
        work = pickle.load(sys.stdin.buffer)
        try:
            send(Outcome(work(progress=send)))
        except MixLOOError as error:
            send(Outcome(error=str(error)))
        except MemoryError:
            send(Outcome(error="There is not enough memory for this run. Take fewer draws."))
        except BrokenPipeError:
            raise
        except OSError as error:
            send(Outcome(error=f"The work was stopped by the system: {error.strerror}."))
        except Exception as error:
            traceback.print_exc()
            send(Outcome(error=f"MixLOO itself failed ({error!r}). The server's log has more."))
