"""Lets the command line learn how a call ran, or stop it once it is planned."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


class Planned(Exception):
    """Ends a dry run where the work would begin."""


@dataclass
class Report:
    dry_run: bool = False
    methods: list[str] = field(default_factory=list)
    backends: list[str] = field(default_factory=list)
    plan: dict[str, str] = field(default_factory=dict)

    def note(self, method: str | None = None, backend: str | None = None) -> None:
        for value, seen in ((method, self.methods), (backend, self.backends)):
            if value and value not in seen:
                seen.append(value)


current_report: ContextVar[Report | None] = ContextVar("report", default=None)


@contextmanager
def reporting(dry_run: bool = False) -> Iterator[Report]:
    report = Report(dry_run)
    token = current_report.set(report)
    try:
        yield report
    finally:
        current_report.reset(token)
