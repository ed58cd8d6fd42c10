"""What all visitors share: the queue, and the limits that depend on who can reach it."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from mixloo_core import InputError, Settings
from mixloo_core.analysis.forecast import Forecast, forecast
from mixloo_core.errors import citing
from mixloo_core.execution.jobs import Queue
from mixloo_core.model.problem import Problem

JOBS_EACH = 3
VISITOR_QUOTA = 2e9
VISITOR_MEMORY = 2e9
NO_PROGRAMS = (
    "A Stan program is code, and this server is shared, so it runs none. Its operator can allow "
    "them; or install MixLOO on your own computer."
)


@dataclass(frozen=True)
class Server:
    """A `shared` one has visitors who may be strangers, to it and to each other."""

    workspace: Path
    queue: Queue
    shared: bool = False
    allows_programs: bool = True

    def folder_of(self, token: str) -> Path:
        """A visitor's workspace. Its name does not reveal the cookie that opens it."""
        private = hashlib.sha256(token.encode()).hexdigest()[:32]
        return self.workspace / "visitors" / private if self.shared else self.workspace

    def permitted(self, model: Problem, settings: Settings) -> Forecast:
        """What a run will cost. Raises InputError if it cannot or may not run here."""
        if model.user_program and not self.allows_programs:
            raise InputError(NO_PROGRAMS)
        expected = forecast(model, settings)
        if self.shared and expected.memory > VISITOR_MEMORY:
            limit = f"This shared server allows {VISITOR_MEMORY / 1e9:g} GB for a run."
            raise InputError(citing(f"{expected} {limit} Take fewer draws.", "draws"))
        return expected
