"""Hold a plugin's encoder to the time limit: whatever adds to an `Encoding` checks the clock."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from qubo_pp._utils.control import Control
from qubo_pp.errors import UnsupportedError

_in_force: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


class OutOfTimeError(UnsupportedError):
    """The encoder was still at work when the time limit passed or Ctrl-C was pressed."""


@dataclass
class Deadline:
    """Allows work until `control` expires, and `grace_s` of it in all after that."""

    control: Control
    grace_s: float = 0.25
    _checked_at: float = 0.0

    @contextmanager
    def in_force(self) -> Iterator[None]:
        self._checked_at = time.monotonic()
        self.check()
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)

    def check(self) -> None:
        before, self._checked_at = self._checked_at, time.monotonic()
        if self.control.expired:
            self.grace_s -= self._checked_at - before
        if self.grace_s <= 0:
            raise OutOfTimeError("The encoder had not finished when time was up.")


def check_deadline() -> None:
    """Raise `OutOfTimeError` if a deadline is in force in this thread, and has passed."""
    if (deadline := _in_force.get()) is not None:
        deadline.check()
