"""Count the calls that reach a paid solver, and refuse those past the cap.

One call of the user's sampler can make any number of them, also from other threads. So while it
runs, a gate takes the place of the solver's method, and of every stored reference to that method.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from dimod.exceptions import BinaryQuadraticModelStructureError

from qubo_pp.errors import SolverServiceError
from qubo_pp.samplers.references import HeldObject, package_of

# Runs that share a solver take turns, since each puts its own gate on it.
_TURNS: WeakValueDictionary[int, Any] = WeakValueDictionary()


@dataclass
class Meter:
    """Admits up to `most` calls, and counts them."""

    most: float
    calls: int = 0
    has_refused: bool = False
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @contextmanager
    def guarding(self, solvers: Sequence[Any], references: Sequence[HeldObject]) -> Iterator[None]:
        """Gate `solvers`, which a sampler reaches by `references`, and leave all as it was."""
        workflows = {id(each): each for each, _ in references if _is_hybrid_workflow(each)}
        branches: list[Future[Any]] = []
        with ExitStack() as stack:
            for key in sorted(map(id, solvers)):
                stack.enter_context(_TURNS.setdefault(key, threading.RLock()))
            for solver in solvers:
                name = "sample" if hasattr(solver, "sample") else "sample_cqm"
                method = getattr(solver, name)
                gate = partial(self._admit, method, list(workflows.values())[:1])
                stack.enter_context(_shadowed(solver, name, gate))
                for target, replace in references:
                    if replace and type(target) is type(method) and target == method:
                        replace(gate)
                        stack.callback(replace, target)
            # When one of several parallel branches fails, the others run on.
            for workflow in workflows.values():
                run = partial(_recorded, workflow.run, branches)
                stack.enter_context(_shadowed(workflow, "run", run))
            stack.callback(_wait_for, branches)
            yield

    def _admit(
        self, method: Callable[..., Any], workflows: list[Any], /, *args: Any, **kwargs: Any
    ) -> Any:
        with self._lock:
            if self.calls >= self.most:
                self.has_refused = True
                raise SolverServiceError("The sampler has made all of its `max_calls`.")
            self.calls += 1
            # A workflow that is asked to stop returns its best so far. Its step may need one more.
            if self.calls + 1 >= self.most:
                for workflow in workflows:
                    workflow.stop()
        try:
            return method(*args, **kwargs)
        except BinaryQuadraticModelStructureError:  # refused before anything is sent
            with self._lock:
                self.calls -= 1
            raise


def _is_hybrid_workflow(target: Any) -> bool:
    bases = type(target).__mro__
    return any(package_of(base) == "hybrid" and base.__name__ == "Runnable" for base in bases)


def _recorded(
    run: Callable[..., Future[Any]], futures: list[Future[Any]], /, *args: Any, **kwargs: Any
) -> Future[Any]:
    futures.append(future := run(*args, **kwargs))
    return future


def _wait_for(futures: list[Future[Any]]) -> None:
    while futures:
        wait([futures.pop()])


@contextmanager
def _shadowed(owner: Any, name: str, value: Any) -> Iterator[None]:
    own = vars(owner).get(name)
    vars(owner)[name] = value
    try:
        yield
    finally:
        vars(owner).pop(name, None)
        if own is not None:
            vars(owner)[name] = own
