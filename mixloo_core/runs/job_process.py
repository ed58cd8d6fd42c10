"""The far end of a `Job`: read a request, then write progress and at last a run or an error."""

import os
import pickle
import sys
import traceback
from contextlib import suppress

from mixloo_core.errors import MixLOOError
from mixloo_core.runs.analysis import analyse


def main() -> None:
    """If the server goes away, the next report fails, which ends the analysis and its workers."""
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the messages

    def send(message: object) -> None:
        pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()

    with suppress(BrokenPipeError, KeyboardInterrupt, EOFError), channel:
        model, settings, reuse = pickle.load(sys.stdin.buffer)
        try:
            send(analyse(model, settings, progress=send, reuse=reuse))
        except MixLOOError as error:
            send(str(error))
        except MemoryError:
            send("There is not enough memory for this run. Take fewer draws.")
        except BrokenPipeError:
            raise
        except Exception as error:
            traceback.print_exc()
            send(f"MixLOO itself failed ({error!r}). The server's log has the details.")
