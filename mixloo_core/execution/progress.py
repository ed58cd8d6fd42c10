"""How far an analysis has come."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One report on a running analysis."""

    fraction: float
    stage: str
    seconds: float

    @property
    def seconds_left(self) -> float | None:
        """By extrapolation; None until there is enough to extrapolate from."""
        if self.fraction < 0.01 or self.seconds < 0.5:
            return None
        return self.seconds * (1 - self.fraction) / self.fraction


Listener = Callable[[Progress], None]
Report = Callable[[float], None]
"""Called with the share of a task that is done."""


class ProgressTracker:
    """Turns the progress of each stage into that of the whole. Work is counted in chains."""

    def __init__(self, listener: Listener | None, planned: float) -> None:
        self.listener, self.planned = listener, planned
        self.started = time.perf_counter()
        self.done = self.shown = 0.0
        self._stage = ""

    def stage(self, name: str, work: float) -> Report:
        """Begin a stage. The result takes the share of it that is done."""
        self._stage = name
        before, self.done = self.done, self.done + work
        self.planned = max(self.planned, self.done)

        def report(share: float) -> None:
            self.shown = max(self.shown, (before + share * work) / max(self.planned, 1e-9))
            if self.listener:
                self.listener(Progress(self.shown, name, time.perf_counter() - self.started))

        report(0.0)
        return report

    def finish(self) -> None:
        """The steps that proved needless are not waited for."""
        self.planned = self.done
        self.stage(self._stage, 0)
