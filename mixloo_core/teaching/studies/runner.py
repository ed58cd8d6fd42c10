"""Run a study's tasks, keeping each result so that an interrupted study can go on."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mixloo_core.arrays import digest
from mixloo_core.errors import InputError, StorageError, lookup
from mixloo_core.execution.progress import Listener, ProgressTracker, Report
from mixloo_core.execution.workers import run_tasks, worker_count
from mixloo_core.storage import atomic
from mixloo_core.teaching.studies import STUDIES
from mixloo_core.teaching.studies.study import Options, Record, Study, StudyOutput, Task

_BATCH = 2000  # tasks that are handed out at a time


@dataclass(frozen=True, eq=False)
class StudyResult:
    """A finished study."""

    name: str
    replicates: int
    data: str | None
    findings: StudyOutput
    resumed: int
    """How many tasks were found already done."""

    @property
    def caption(self) -> str:
        """What the figures rest on."""
        return f"{self.replicates:,} replicates" + (f", on {self.data}." if self.data else ".")

    def to_json(self) -> dict[str, Any]:
        """What `mixloo study --json` prints."""
        tables = self.findings.tables.items()
        return {
            "study": self.name,
            "replicates": self.replicates,
            "data": self.data,
            "tables": {
                k: v.astype(object).where(v.notna(), None).to_dict("records") for k, v in tables
            },
            "notes": self.findings.notes,
        }


class Journal:
    """One line of JSON for each finished task. A line that was cut short is done again."""

    def __init__(self, study: Study, options: Options, workspace: Path) -> None:
        self.path = workspace / "studies" / f"{study.name}-{options.stream[:16]}.jsonl"

    def read(self) -> dict[str, list[Record]]:
        """By the tasks' keys."""
        done = {}
        with suppress(OSError), self.path.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, TypeError):
                    key, found = json.loads(line)
                    done[key] = found
        return done

    def append(self, key: str, found: list[Record]) -> None:
        """Each entry begins a new line, whatever came before it."""
        try:
            with self.path.open("ab") as file:
                file.write(f"\n{json.dumps([key, found])}".encode())
        except OSError as error:
            raise StorageError(f"Cannot keep the study's progress: {error.strerror}.") from None


def progress_of(study: Study, options: Options, workspace: Path) -> float:
    """The share of the tasks that are done."""
    done = Journal(study, options, workspace).read()
    tasks = study.tasks(options, study.count(options)) if done else []
    return sum(task.key in done for task in tasks) / max(1, len(tasks))


def run_study(
    name: str,
    options: Options,
    workspace: Path,
    *,
    workers: int | None = None,
    progress: Listener | None = None,
) -> StudyResult:
    """The numbers depend neither on the workers nor on any interruption."""
    study = lookup("study", name, STUDIES)
    if options.design and not study.data:
        raise InputError(f"The {study.name} study has its own data, and takes no table.")
    journal, tasks = Journal(study, options, workspace), study.tasks(options, study.count(options))
    done = journal.read()
    left = [task for task in tasks if task.key not in done]
    tracker = ProgressTracker(progress, len(left))

    def collect(batch: list[Task], place: int, found: list[Record]) -> None:
        journal.append(batch[place].key, found)
        done[batch[place].key] = found

    for start in range(0, len(left), _BATCH):
        atomic.make_folder(journal.path.parent)
        batch = left[start : start + _BATCH]
        work = [
            partial(_perform, task, int(digest(options.seed, task.key)[:13], 16)) for task in batch
        ]
        report = tracker.stage(study.title, len(batch))
        run_tasks(work, worker_count(workers), report, partial(collect, batch))
    frame = pd.DataFrame([record for task in tasks for record in done[task.key]])
    table = options.design.table if options.design else None
    data = table.name if table else study.data
    return StudyResult(
        study.name, study.count(options), data, study.findings(frame), len(tasks) - len(left)
    )


def _perform(task: Task, seed: int, report: Report) -> list[Record]:
    return task.work(seed)
