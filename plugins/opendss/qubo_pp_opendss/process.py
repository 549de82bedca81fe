"""Start, watch and stop the worker processes in which OpenDSS runs.

OpenDSS can crash, fill the memory or solve without end, and it does not return for Ctrl-C. In a
process of its own, each of these ends as an error that names the file and line.
"""

from __future__ import annotations

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

import qubo_pp
from qubo_pp.errors import FileError, QuboPPError
from qubo_pp_opendss.beacon import Beacon
from qubo_pp_opendss.limits import MOST_MEMORY_BYTES
from qubo_pp_opendss.model import Model

_LOOK_EVERY_S = 0.1
# When time is up, a run still needs the flows that confirm its answer. Each request gets this
# share of what one command may take.
_OVERTIME_SHARE = 0.4
_MOST_MEMORY = f"{MOST_MEMORY_BYTES >> 30} GB of memory"
# By process id, since a forked child must not talk to the workers of its parent.
_idle: dict[int, list[Worker]] = defaultdict(list)


class Worker:
    """One process, which answers calls to the methods of `worker.session.Session`.

    Attributes:
        model_key: Names the model that it holds, so that this is sent only once.
    """

    def __init__(self) -> None:
        self.model_key: object = None
        self._folder = TemporaryDirectory(prefix="qubo-pp-opendss-", ignore_cleanup_errors=True)
        self._beacon = Beacon(Path(self._folder.name))
        paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = psutil.Popen(
            [sys.executable, "-m", "qubo_pp_opendss.worker"],
            cwd=self._folder.name,
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._replies: queue.SimpleQueue[tuple[Any] | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            with suppress(BrokenPipeError):  # the listener reports the end
                pickle.dump((method, arguments), self._process.stdin, pickle.HIGHEST_PROTOCOL)
                self._process.stdin.flush()
            reply = self._wait()
        except BaseException:
            self.stop()
            raise
        if isinstance(reply, Exception):
            raise reply
        return reply

    def stop(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()
        self._beacon.close()
        self._folder.cleanup()

    def _listen(self) -> None:
        with self._process.stdout as replies, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put((pickle.load(replies),))
        self._replies.put(None)

    def _wait(self) -> Any:
        control, number, began_s, in_time_s = qubo_pp.Control.current(), -1, 0.0, None
        while True:
            with suppress(queue.Empty):
                if (reply := self._replies.get(timeout=_LOOK_EVERY_S)) is None:
                    raise self._fault(f"crashes. It may need more than {_MOST_MEMORY}")
                return reply[0]
            task = self._beacon.task()
            try:
                used_s, used_bytes = sum(self._process.cpu_times()[:2]), self._memory_bytes()
            except psutil.Error:
                continue
            if task.number != number:
                number, began_s = task.number, used_s
            if in_time_s is None or not control.expired:
                in_time_s = used_s
            if used_bytes > MOST_MEMORY_BYTES:
                raise self._fault(f"needs more than {_MOST_MEMORY}")
            if task.number and used_s - began_s > task.allowed_s:
                raise self._fault(f"has not finished after {task.allowed_s:.0f} s, and is stopped")
            if task.number and used_s - in_time_s > _OVERTIME_SHARE * min(task.allowed_s, 15):
                raise stopped(control, task.place)

    def _memory_bytes(self) -> int:
        return int(self._process.memory_info().rss)

    def _fault(self, what: str) -> QuboPPError:
        if place := self._beacon.task().place:
            return FileError(f"{place}: OpenDSS {what}.")
        return QuboPPError('OpenDSS does not start. To see why: python -c "import opendssdirect"')


def stopped(control: qubo_pp.Control, place: object) -> QuboPPError:
    cause = "Ctrl-C" if time.time() < control.deadline else "the time limit"
    return QuboPPError(f"{place}: OpenDSS was stopped by {cause}.")


@contextmanager
def borrowed_worker() -> Iterator[Worker]:
    """Lend a worker that nobody else is using. One is started if there is none."""
    idle = _idle[os.getpid()]
    try:
        while not (worker := idle.pop()).is_alive:
            worker.stop()
    except IndexError:
        worker = Worker()
    try:
        yield worker
    finally:
        if worker.is_alive:
            idle.append(worker)


@contextmanager
def worker_for(model: Model) -> Iterator[Worker]:
    """Lend a worker that holds `model`."""
    with borrowed_worker() as worker:
        if worker.model_key != model.key:
            worker.call("hold", model.script, model.probes)
            worker.model_key = model.key
        yield worker


@atexit.register
def _stop_idle_workers() -> None:
    for worker in _idle.pop(os.getpid(), []):
        worker.stop()
