"""What the Saved runs page has chosen, and what it is asking. Only a confirmed request is done."""

import secrets
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from mixloo_core.storage.workspace import Entry, checked
from pages.state.store import RunStore
from pages.state.visit import Visit

IMPORT = "import"
Action = Literal["delete", "drop", "destroy"]


@dataclass(frozen=True, eq=False)
class Request:
    """It holds the very runs that the visitor was asked about."""

    action: Action
    entries: tuple[Entry, ...]
    id: str = field(default_factory=lambda: secrets.token_hex(4))


@dataclass
class Shelf:
    """Runs go by `Entry.id`."""

    store: RunStore
    chosen: str | None = None
    """None until the page is drawn, and empty once its run is deleted."""
    request: Request | None = None
    deleted: str | None = None
    imported: str | None = None
    unseen: str | None = None
    """A run that was imported since the page was last drawn."""

    def reopen(self) -> None:
        """The visitor comes from another page."""
        self.request = self.deleted = None
        self.chosen, self.imported = self.unseen, self.unseen

    def entry(self, entries: list[Entry]) -> Entry | None:
        """At first the imported or the newest run. No other run ever takes its place unasked."""
        if self.chosen is None and entries:
            self.chosen = entries[0].id
        self.unseen = None
        return next((entry for entry in entries if entry.id == self.chosen), None)

    def choose(self, chosen: str | None) -> None:
        """Whatever was asked or said about another run is over."""
        self.chosen, self.request, self.deleted, self.imported = chosen or "", None, None, None

    def ask(self, action: Action, entries: list[Entry]) -> None:
        """Nothing happens until it is confirmed."""
        self.request = Request(action, tuple(entries))

    def decline(self) -> None:
        """Leave the runs as they are."""
        self.request = None

    def confirm(self, request: Request) -> None:
        """Do it once, however often the button is pressed."""
        if request is not self.request:
            return
        self.request = None
        for entry in request.entries:
            if request.action == "drop":
                self.store.drop_draws(entry)
            elif request.action == "destroy":
                self.store.workspace.destroy(entry)
            else:
                self.store.workspace.delete(entry)
                self.deleted, self.imported = entry.id, None

    def restore(self, entry: Entry) -> None:
        """Take a run out of the bin."""
        if entry.path.exists():
            self.choose(self.store.workspace.restore(entry).name)

    def take_in(self, name: str, content: bytes) -> None:
        """Add a run file from elsewhere, and choose it."""

        def add(content: bytes) -> None:
            self.choose(self.store.workspace.add(content).name)
            self.imported = self.unseen = self.chosen
            self.store.tasks.by_key.pop(key, None)  # it holds the whole file

        for task, (_, job) in list(self.store.tasks.by_key.items()):
            if task.startswith(IMPORT) and not job.running:
                self.store.tasks.forget(task)
        key = f"{IMPORT} {secrets.token_hex(4)}"
        self.store.tasks.read(key, f"Opening {name}", partial(checked, content), add)


def of(visit: Visit) -> Shelf:
    """The visit's own."""
    shelf: Shelf = visit.memory.setdefault(Shelf, Shelf(visit.store))
    return shelf
