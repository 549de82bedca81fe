"""After an install, compile the annealer in a second process while this one imports pandapower.

Both use numba's cache, so a helper that fails or is too late only leaves the work to this process.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def compiling_ahead() -> Iterator[None]:
    from qubo_pp._utils.parallel import core_count

    with ExitStack() as stack:
        if core_count() > 1 and _is_cache_cold():
            with suppress(OSError):
                silent = subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__]  # -P ignores the working folder
                helper = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
                stack.callback(stack.enter_context(helper).kill)
        yield


def _is_cache_cold() -> bool:
    from qubo_pp.problem import exchange_kernels

    if (folder := exchange_kernels.sweep.stats.cache_path) is None:  # type: ignore[attr-defined]
        return False
    written = Path(exchange_kernels.__file__).stat().st_mtime
    indexes = Path(folder).glob("exchange_kernels.sweep*.nbi")
    return all(index.stat().st_mtime < written for index in indexes)


def _anneal_a_ring() -> None:
    import numpy as np

    from qubo_pp.problem.construction import build_problem
    from qubo_pp.problem.exchange import BranchExchange
    from qubo_pp.problem.loss import LossTerms
    from qubo_pp.topology.network import Network

    three, ones = np.arange(3), np.ones(3)
    ring = Network(
        node_count=3,
        ends=np.column_stack([three, (three + 1) % 3]),
        switchable=three >= 0,
        closed=three > 0,
        link_tables=np.full(3, "line"),
        link_indices=three,
        link_kv=ones,
        resistance_pu=ones,
        node_buses=three,
        power_mva=three[:, None] * (1 + 1j),
        step_hours=ones[:1],
    )
    problem = build_problem(ring, LossTerms(ones, ring.power_mva), ())
    BranchExchange.of(problem).descend(problem.start)


if __name__ == "__main__":
    _anneal_a_ring()
