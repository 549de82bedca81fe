"""When what stands in for the reference is close enough to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import Readings

# A fiftieth of a point of voltage, and a tenth of a point of loading.
_SAME_VM_PU, _SAME_LOADING_PERCENT = 2e-5, 0.1
# A plugin may differ by so much more in loss and voltage, which makes a tenth of a point of either
# kind of limit. `runpp_3ph` itself is no more precise on a net with a large base power.
_PLUGIN_LEEWAY, _NEAR_POINTS = 5, 0.1


def agree(first_kw: float, second_kw: float, leeway: float = 1) -> bool:
    """Return whether two solvers found the same loss, within pandapower's own tolerance."""
    return math.isclose(first_kw, second_kw, rel_tol=1e-4 * leeway, abs_tol=1e-3 * leeway)


def reproduces(own: Readings, theirs: Readings, leeway: float = 1) -> bool:
    """Return whether the loss, voltages and loadings are the same in each case that both solve."""
    both = own.converged & theirs.converged
    voltages = [np.vstack([e.bus_vm_pu, e["highest_vm_pu"]])[:, both] for e in (own, theirs)]
    loadings = [np.nan_to_num(each.loading_percent[:, both]) for each in (own, theirs)]
    return (
        all(map(partial(agree, leeway=leeway), own.loss_kw[both], theirs.loss_kw[both]))
        and np.allclose(voltages[0], voltages[1], 0, _SAME_VM_PU * leeway, equal_nan=True)
        and np.allclose(loadings[0], loadings[1], 1e-3, _SAME_LOADING_PERCENT)
    )


def plugin_agrees(own: Readings, theirs: Readings, limits: Sequence[Limit]) -> bool:
    """A plugin must also solve what the reference solves, and miss no limit that it breaks."""
    return all(
        (mine.converged >= other.converged).all() and reproduces(mine, other, _PLUGIN_LEEWAY)
        for mine, other in zip(own.parts, theirs.parts, strict=True)
    ) and all(np.sign(_worst(own, limits)) >= np.sign(_worst(theirs, limits)))


def _worst(readings: Readings, limits: Sequence[Limit]) -> list[float]:
    return [limit.excess(readings).max(initial=0) for limit in limits]


def barely_breaks(readings: Readings, limits: Sequence[Limit]) -> bool:
    """Return whether a limit is broken by no more than a plugin may be wrong."""
    return any(0 < worst <= _NEAR_POINTS for worst in _worst(readings, limits))
