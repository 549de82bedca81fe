"""Run independent tasks on any `concurrent.futures` executor, with results in task order."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from qubo_pp._utils.control import Control, catch_ctrl_c_in_worker
from qubo_pp._utils.extras import import_extra
from qubo_pp.errors import OptionError

Returned = TypeVar("Returned")
DASK_CONNECT_TIMEOUT_S = 10
# Once time is up, tasks that watch the clock end within the grace.
_POLL_S, _GRACE_S = 0.1, 0.5
_THREADS = "QUBO_PP_THREADS"
_ONE_THREAD = dict.fromkeys(
    [_THREADS, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"
)


def core_count() -> int:
    """Return how many threads this process should use. A worker of a pool has one core."""
    if os.environ.get(_THREADS, "").isdecimal():
        return max(1, int(os.environ[_THREADS]))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_executor(
    choice: Executor | str | None, patience_s: float | None = None, catches_ctrl_c: bool = False
) -> Iterator[Executor | None]:
    """Yield the executor that `choice` names. One that the caller made is left running.

    With `patience_s`, a Dask scheduler must have a worker within that time. With
    `catches_ctrl_c`, local processes end their tasks on the first Ctrl-C instead of dying.
    """
    if choice is None or isinstance(choice, Executor):
        yield choice
    elif choice == "threads":
        with ThreadPoolExecutor(core_count()) as threads:
            yield threads
    elif choice == "processes":
        # Unlike the standard pool, loky needs no `__main__` guard in the caller's script.
        from loky import ProcessPoolExecutor

        initializer = catch_ctrl_c_in_worker if catches_ctrl_c else None
        with ProcessPoolExecutor(
            core_count(), initializer=initializer, env=_ONE_THREAD
        ) as processes:
            yield processes
    elif isinstance(choice, str) and ":" in choice:
        distributed = import_extra("distributed", "dask", "A Dask scheduler")
        try:
            client = distributed.Client(
                choice, timeout=DASK_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise OptionError(f"Cannot reach the Dask scheduler {choice}: {error}") from error
        with client:
            try:
                if patience_s is not None:
                    client.wait_for_workers(1, timeout=max(patience_s, _GRACE_S))
            except TimeoutError as error:
                raise OptionError(f"The Dask scheduler {choice} has no workers.") from error
            yield client.get_executor(pure=False)
    else:
        raise OptionError(
            f"Unknown executor {choice!r}. Choices: threads, processes, the address of a Dask "
            "scheduler (tcp://host:port), or a concurrent.futures.Executor."
        )


def submit(executor: Executor, task: Callable[[], Returned]) -> Future[Returned]:
    """Submit `task`. Plugins defined in a notebook or a file travel with it by value."""
    if isinstance(executor, ThreadPoolExecutor):
        return executor.submit(task)
    import cloudpickle

    return executor.submit(_call_pickled, cloudpickle.dumps(task))


def run_all(
    tasks: Sequence[Callable[[], Returned]], control: Control, title: str
) -> list[Returned]:
    """Run `tasks` on the control's executor, or else on a thread per core."""
    if control.executor is None and len(tasks) == 1:
        return [tasks[0]()]
    with ExitStack() as stack:
        executor = control.executor or stack.enter_context(ThreadPoolExecutor(core_count()))
        futures = [submit(executor, task) for task in tasks]
        outcomes = []
        try:
            grace_s = _GRACE_S
            for task, future in zip(tasks, futures, strict=True):
                while not future.done() and grace_s > 0:
                    wait([future], _POLL_S)
                    grace_s -= _POLL_S if control.expired else 0
                # Time is up and no worker has taken it: there may be none.
                is_withdrawn = control.executor is not None and future.cancel()
                outcomes.append(task() if is_withdrawn else future.result())
                control.report(title, len(outcomes), len(tasks))
        finally:
            for future in futures[len(outcomes) :]:
                future.cancel()
        return outcomes


def _call_pickled(task: bytes) -> Any:
    return pickle.loads(task)()
