"""What a power flow plugin implements: it solves one net, in the state in which it is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from qubo_pp.grid.circuit.readings import RATED_TABLES
from qubo_pp.topology.network import KW_PER_PU


@dataclass(frozen=True, eq=False)
class PowerFlowResult:
    """The solution of one net. An array has a row for each row of its table, in the net's order.

    Voltages and loadings may have a column per phase, with NaN for a phase that is absent.

    Attributes:
        loss_kw: The loss of all branches, and `line_loss_kw` the part of it in lines.
        vm_pu: The voltage of each bus; NaN without supply, which includes a bus that has lost
            one of its phases.
        va_degree: Its angle.
        loading_percent: By table: "line", "trafo" and "trafo3w". NaN without a rating.
        switch_ka: The current through each switch, where it is known.
        tap_pos: By table: the position in which a controller left each tap; NaN if none sets it.
        unbalance_percent: The negative-sequence voltage of each bus, over the positive one.
    """

    loss_kw: float
    line_loss_kw: float
    vm_pu: np.ndarray
    va_degree: np.ndarray
    loading_percent: Mapping[str, np.ndarray]
    switch_ka: np.ndarray | None = None
    tap_pos: Mapping[str, np.ndarray] = field(default_factory=dict)
    unbalance_percent: np.ndarray | None = None

    @classmethod
    def from_tables(cls, net: Any) -> Self:
        """Read the result tables that a balanced power flow has left in the pandapower `net`."""
        loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in (*RATED_TABLES, "impedance"))
        switch_ka = None
        if len(net.switch):
            is_branch = (net.switch.et == "b") & (net.switch.z_ohm > 0)
            loss_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[is_branch].sum()
            switch_ka = net.res_switch.i_ka.reindex(net.switch.index).to_numpy(float)
        return cls(
            loss_kw=KW_PER_PU * loss_mw,
            line_loss_kw=KW_PER_PU * net.res_line.pl_mw.sum(),
            vm_pu=net.res_bus.vm_pu.to_numpy(float),
            va_degree=net.res_bus.va_degree.to_numpy(float),
            loading_percent={
                table: net[f"res_{table}"].loading_percent.to_numpy(float) for table in RATED_TABLES
            },
            switch_ka=switch_ka,
        )


class PowerFlow(Protocol):
    """The reference for every figure of a run.

    It may also have:
        is_needed(net): Whether "auto" should choose it for this net.
        obstacles(net): Phrases that name what it cannot model in this net.
        notes(net): Sentences for the user on what it assumes about this net.
        has_no_substitute: True if no other power flow can solve the nets that need it.
        solves_phases: True if it gives a voltage for each phase, and the unbalance.
        takes_profiles: False if it cannot run time steps or cases.
        run_cases(net, cases): Solve `net` in many cases at once. `cases.values` has a table of the
            values that replace each (table, column), with a row per case, and `cases.steps` the
            number of each in its period, or None. Yield for each case its `PowerFlowResult`, or
            the exception that `run` would raise. `cases.at(slice)` gives a part, to save memory.
        stands_in_for: The name of a slower power flow. Where "auto" chooses that one, this one
            ranks the states and runs the periods, for as long as it gives the same readings.
        has_own_controls: True if it runs controls that are not in `net.controller`.
        loss_model: The name of the loss model that steers the search best under it.
        loss_accuracy: The share of the loss below which a gain is not worth switching for.
        run_ms(net): About how long one run takes, which sets how many states are tried.
    """

    def run(self, net: Any) -> PowerFlowResult:
        """Solve `net`, a private copy. Raise `NoSolutionError` if it does not converge.

        Any other exception, or a loss of NaN, is an error, which says nothing about the state.
        """
