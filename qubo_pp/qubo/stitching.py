"""Penalties for small constraints, compiled by dwavebinarycsp.

That package is deprecated, and no other module imports it. Every shape also has a closed form,
which serves wherever this module returns None.

Constraints on three or fewer variables are stated as a CSP and compiled, each shape once. Products
of two literals and larger constraints use closed forms, because `stitch` takes seconds on four
variables and fails on seven. All penalties are scaled to a gap of 1.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import dimod

from qubo_pp._utils.quiet import quiet

# On more variables stitch takes seconds, fails, or adds variables that a closed form does without.
# On fewer it has nothing to choose.
_VARIABLES = 3
# Rounds off the noise of stitch's linear programs.
_DIGITS = 9
_stitching = threading.Lock()


@dataclass(frozen=True)
class Shape:
    """A penalty that is 0 where a constraint holds, and at least 1 elsewhere.

    Variables are numbered in the order of the constraint's arguments. The number after the last
    is an auxiliary variable, over which the penalty is minimised.
    """

    offset: float
    linear: dict[int, float]
    quadratic: dict[tuple[int, int], float]


@cache
def stitched(factors: tuple[int, ...], least: int, most: int) -> Shape | None:
    """Compile `least <= factors . variables <= most`, once per process."""

    def holds(*values: int) -> bool:
        return least <= sum(itertools.compress(factors, values)) <= most

    if (size := len(factors)) != _VARIABLES or (bqm := _stitch(holds, size)) is None:
        return None
    auxiliaries = [label for label in bqm.variables if label not in range(size)]
    if len(auxiliaries) > 1:
        return None
    bqm.relabel_variables(dict.fromkeys(auxiliaries, size))

    def energy(values: tuple[int, ...]) -> float:
        return min(bqm.energy(dict(enumerate((*values, extra)))) for extra in (0, 1))

    # stitch promises neither a ground energy of 0 nor the same gap for every shape.
    states = list(itertools.product((0, 1), repeat=size))
    ground = min(energy(values) for values in states)
    gap = min(energy(values) for values in states if not holds(*values)) - ground
    return Shape(
        round(float((bqm.offset - ground) / gap), _DIGITS),
        {label: round(float(bias / gap), _DIGITS) for label, bias in bqm.linear.items()},
        {pair: round(float(bias / gap), _DIGITS) for pair, bias in bqm.quadratic.items()},
    )


def _stitch(holds: Callable[..., bool], size: int) -> dimod.BinaryQuadraticModel | None:
    try:
        with _stitching, quiet():
            import dwavebinarycsp
            from penaltymodel.database import PenaltyModelCache

            problem = dwavebinarycsp.ConstraintSatisfactionProblem(dimod.BINARY)
            problem.add_constraint(holds, list(range(size)))
            # Its shared cache may be read-only or damaged, and makes results depend on history.
            store = PenaltyModelCache
            shared = store.database_path, store.database_name
            store.database_path, store.database_name = "", ":memory:"
            try:
                return dwavebinarycsp.stitch(problem)
            finally:
                store.database_path, store.database_name = shared
    except (ImportError, OSError):  # its import writes into the install
        return None
