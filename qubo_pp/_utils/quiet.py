"""Mute a library's remarks on its own internals, and keep the user's warning filters intact.

`warnings.catch_warnings` swaps the filters of the whole process, and pandas uses it in most of its
operations. Where two threads overlap, the later one puts the earlier one's temporary filters back
for good. So a function that may run beside other threads is wrapped in `keeping_filters`.
"""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager


class _SharedContext:
    """A context that the first thread to come enters, and the last to go leaves."""

    def __init__(self, make: Callable[[], AbstractContextManager[object]]) -> None:
        self._make, self._lock, self._undo, self._users = make, threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._make())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@contextmanager
def _muting() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


_KEPT_FILTERS = _SharedContext(warnings.catch_warnings)
_MUTED = _SharedContext(_muting)


@contextmanager
def keeping_filters() -> Iterator[None]:
    """Put the warning filters back once no thread is within. Also works as a decorator."""
    with _KEPT_FILTERS:
        yield


@contextmanager
def quiet() -> Iterator[None]:
    """Mute warnings and pandapower's log, for the whole process."""
    with _KEPT_FILTERS, _MUTED:
        yield
