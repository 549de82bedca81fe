"""Whichever states a power flow fails on, and in whichever way, no claim is false."""

import zlib
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_pp
from qubo_pp.errors import NoSolutionError
from qubo_pp.grid.powerflow.runpp import Runpp
from tests.small_grids import three_feeders

LIMITS = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}
_SOLVED = {}


class Failing:
    """pandapower's runpp, which fails on a random third of the states other than today's."""

    def __init__(self, way=None, seed=0):
        self.way, self.seed, self.has_failed = way, seed, False

    def run(self, net):
        state = net.switch.closed.to_numpy().tobytes() + net.line.in_service.to_numpy().tobytes()
        if (key := (state, *net.sgen.p_mw)) not in _SOLVED:
            _SOLVED[key] = Runpp().run(net)
        is_today = (
            net.switch.closed.tolist() == [True] * 5 + [False] * 2 and net.line.in_service.all()
        )
        if self.way is None or is_today or zlib.crc32(state, self.seed) % 3:
            return _SOLVED[key]
        self.has_failed = True
        if self.way == "nan":
            return replace(_SOLVED[key], loss_kw=np.nan)
        raise KeyError("tap") if self.way == "error" else NoSolutionError("it diverges")


COMMANDS = {
    "solve": lambda flow: qubo_pp.reconfigure(
        three_feeders(), power_flow=flow, n_minus_1=1, min_vm_pu=1.002
    ),
    "restore": lambda flow: qubo_pp.restore(three_feeders(), [0], power_flow=flow),
    "contingencies": lambda flow: qubo_pp.contingencies(three_feeders(), power_flow=flow),
}


@cache
def sound(command):
    return COMMANDS[command](Failing())


@pytest.mark.parametrize("command", COMMANDS)
@given(way=st.sampled_from(["error", "nan", "no solution"]), seed=st.integers(0, 99))
@settings(max_examples=6)
def test_no_claim_is_false(command, way, seed):
    flow, truth, result = Failing(way, seed), sound(command), None
    with suppress(NoSolutionError):
        result = COMMANDS[command](flow)
    if result is None:
        assert flow.has_failed
        return
    if flow.has_failed and way != "no solution":
        assert "ended in an error" in " ".join(result.warnings)
    if command == "solve":
        if result.certificate:
            assert result.certificate.lower_bound_kw <= truth.ac_loss_after_kw + 1e-6
        assert not (truth.after.ok and any(each.is_incurable for each in result.after.violations))
        assert result.n_minus_1.unrestorable_before <= truth.n_minus_1.unrestorable_before
        return
    plans, best = ([each] if command == "restore" else each.outages for each in (result, truth))
    by_outage = {getattr(each, "element", None): each for each in best}
    for plan in filter(lambda each: each.proven_optimal, plans):
        known = by_outage[getattr(plan, "element", None)]
        assert (plan.unserved_mw, plan.changes) == (known.unserved_mw, known.changes)


def test_a_failed_flow_is_never_read_as_the_capacity():
    class Frail(Failing):
        def run(self, net):
            if net.sgen.p_mw.sum() > 1.5:
                raise KeyError("tap")
            return Runpp().run(net)

    study = qubo_pp.hosting_capacity(
        three_feeders(), [2], max_changes=0, power_flow=Frail(), **LIMITS
    )
    assert study.table.today_mw.isna().all()
    assert "at least 1.499 MW" in study.buses[0].today.why
    assert not study.proven_optimal


def test_running_out_of_memory_is_no_outcome():
    class Greedy:
        def run(self, net):
            raise MemoryError

    with pytest.raises(MemoryError):
        qubo_pp.validate(three_feeders(), power_flow=Greedy())
