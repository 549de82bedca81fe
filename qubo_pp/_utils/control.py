"""The clock, the progress report and the workers of one run."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

Progress = Callable[[str, float, float], None]
# Only the workers of a pool set this, and they live for one run.
_WORKER_INTERRUPTED = threading.Event()
_RUNNING: ContextVar[Control] = ContextVar("control")


@dataclass(frozen=True)
class Control:
    """Tells long work when to stop, where to report and where to run its tasks."""

    # Wall-clock time, because the deadline travels to other processes.
    deadline: float = math.inf
    progress: Progress | None = None
    executor: Executor | None = None
    interrupted: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def starting(
        cls, now: float, limit_s: float | None, progress: Progress | None, executor: Executor | None
    ) -> Control:
        """Return the control of a run, which also stops when the command around it does."""
        outer, deadline = cls.current(), math.inf if limit_s is None else now + limit_s
        return cls(min(deadline, outer.deadline), progress, executor, outer.interrupted)

    @classmethod
    def current(cls) -> Control:
        """Return the control that is `running` in this thread, or one that never expires."""
        return _RUNNING.get(None) or cls()

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupted.is_set() else max(0.0, self.deadline - time.time())

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0

    def report(self, task: str, done: float, total: float) -> None:
        if self.progress is not None:
            self.progress(task, done, total)

    def share(self, fraction: float) -> Control:
        """Return a control that expires after `fraction` of the time that is left."""
        return replace(self, deadline=time.time() + fraction * self.seconds_left)

    @contextmanager
    def running(self, catches_ctrl_c: bool = True) -> Iterator[None]:
        """Make this the current control, and let the first Ctrl-C expire it."""
        token = _RUNNING.set(self)
        try:
            with self._catching_ctrl_c() if catches_ctrl_c else nullcontext():
                yield
        finally:
            _RUNNING.reset(token)

    @contextmanager
    def _catching_ctrl_c(self) -> Iterator[None]:
        """Make the first Ctrl-C expire this control. A second one raises as usual."""
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return

        def expire(*_: object) -> None:
            self.interrupted.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, expire)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.deadline,)


def catch_ctrl_c_in_worker() -> None:
    """A terminal sends Ctrl-C to a pool's workers too. Let the first expire their controls."""

    def expire(*_: object) -> None:
        _WORKER_INTERRUPTED.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, expire)


def _arrived(deadline: float) -> Control:
    return Control(deadline, interrupted=_WORKER_INTERRUPTED)
