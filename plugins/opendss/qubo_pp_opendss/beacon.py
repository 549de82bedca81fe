"""Where the worker is, kept in shared memory, so that it is still known after a crash."""

from __future__ import annotations

import mmap
import struct
from pathlib import Path
from typing import NamedTuple

_LAYOUT = struct.Struct("qd1024s")


class Task(NamedTuple):
    """`number` rises with each new task, and `place` is a file and line."""

    number: int
    allowed_s: float
    place: str


class Beacon:
    """A small file in `folder`, which the worker writes and qubo_pp reads."""

    def __init__(self, folder: Path) -> None:
        with (folder / "beacon").open("a+b") as file:
            file.truncate(_LAYOUT.size)
            self._memory = mmap.mmap(file.fileno(), _LAYOUT.size)
        self._count = 0

    def announce(self, place: str, allowed_s: float) -> None:
        self._count += 1
        text = place.encode(errors="replace")[-1024:]
        _LAYOUT.pack_into(self._memory, 0, self._count, allowed_s, text)

    def task(self) -> Task:
        number, allowed_s, text = _LAYOUT.unpack_from(self._memory)
        return Task(number, allowed_s, text.rstrip(b"\0").decode(errors="replace"))

    def close(self) -> None:
        self._memory.close()
