"""Long work says how far it is to a listener, if the caller has set one."""

from collections.abc import Callable
from contextvars import ContextVar

BATCH = "Analysing groups"
Listener = Callable[[str, float, float | None], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def advance(task: str, done: float, total: float | None = None) -> None:
    """Report that `done` of `total` steps of a task are behind us."""
    if hear := listener.get():
        hear(task, done, total)
