"""The reference: the power flow that the user would run to check an answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qubo_pp._utils.promises import promises
from qubo_pp.adapters.controllers import copy_controllers
from qubo_pp.adapters.switchgear import apply_actions
from qubo_pp.adapters.working_copy import rated_switches, scratch_copy
from qubo_pp.circuit.readings import RATED_TABLES, TAPPED_TABLES, Readings
from qubo_pp.errors import NoSolutionError, PluginError, blaming
from qubo_pp.powerflow.contract import PowerFlow, PowerFlowResult
from qubo_pp.powerflow.runpp import NEEDED_OPTIONS
from qubo_pp.results.records import Action

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.adapters.time_steps import Profiles


@dataclass(frozen=True, eq=False)
class ReferenceFlow(Readings):
    """Readings of one step.

    Attributes:
        bus_va_degree: The angle at each bus in service.
        refusal: Why there is no solution, if the cause is known.
        needed_options: The options of `runpp` that it took, beyond the net's own.
    """

    bus_va_degree: np.ndarray
    refusal: str | None = None
    needed_options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Reference:
    """A power flow plugin, under the name by which results report it."""

    name: str
    engine: PowerFlow

    @property
    def lets_fast_solver_stand_in(self) -> bool:
        return promises(self.engine, "lets_fast_solver_stand_in")

    def notes(self, net: pandapowerNet) -> list[str]:
        """Return what the power flow assumes about the working copy `net`."""
        with blaming(f"The power flow '{self.name}'"):
            return list(self.engine.notes(net)) if hasattr(self.engine, "notes") else []

    def run(
        self,
        net: pandapowerNet,
        actions: Sequence[Action] = (),
        profiles: Profiles | None = None,
        step: int = 0,
    ) -> tuple[ReferenceFlow, pandapowerNet]:
        """Solve a copy of the working copy `net` after `actions`, at one step. Return both."""
        trial = scratch_copy(net)
        copy_controllers(net, trial)
        apply_actions(trial, actions)
        if profiles is not None:
            profiles.write_step(trial, step)
        if not (trial.ext_grid.in_service.any() or (trial.gen.in_service & trial.gen.slack).any()):
            return replace(_unsolved(net), loss_kw=np.zeros(1), line_loss_kw=np.zeros(1)), trial
        with blaming(f"The power flow '{self.name}'"):
            try:
                result = self.engine.run(trial)
            except NoSolutionError as error:
                return _unsolved(net, str(error) or None), trial
            if not isinstance(result, PowerFlowResult):
                raise PluginError(f"The power flow '{self.name}' must return a PowerFlowResult.")
            flow = _readings(net, result) if np.isfinite(result.loss_kw) else _unsolved(net)
        return replace(flow, needed_options=trial.get(NEEDED_OPTIONS, {})), trial


def _readings(net: pandapowerNet, result: PowerFlowResult) -> ReferenceFlow:
    def by_phase(values: np.ndarray | None, table: str) -> np.ndarray:
        count = len(net[table])
        if values is None or not count:
            return np.full((count, 1), np.nan)
        if len(values) != count:
            raise ValueError(f"it gives {len(values)} values for {count} rows of net.{table}")
        cells = np.asarray(values, float).reshape(count, -1)
        return np.where(np.isfinite(cells), cells, np.nan)

    def highest(values: np.ndarray | None, table: str) -> np.ndarray:
        return np.fmax.reduce(by_phase(values, table), axis=1, keepdims=True)

    is_live = net.bus.in_service.to_numpy()
    vm_pu, further = by_phase(result.vm_pu, "bus")[is_live], {}
    if vm_pu.shape[1] > 1:
        further["highest_vm_pu"] = np.fmax.reduce(vm_pu, axis=1, keepdims=True)
    if result.unbalance_percent is not None:
        further["unbalance_percent"] = highest(result.unbalance_percent, "bus")[is_live]
    if len(rated := rated_switches(net)):
        switch_ka = highest(result.switch_ka, "switch")[net.switch.index.get_indexer(rated.index)]
        further["switch_loading_percent"] = 100 * switch_ka / rated[["in_ka"]].to_numpy()
    if result.tap_pos:
        further["tap_pos"] = np.vstack([highest(result.tap_pos.get(t), t) for t in TAPPED_TABLES])
    return ReferenceFlow(
        loss_kw=np.array([result.loss_kw], float),
        line_loss_kw=np.array([result.line_loss_kw], float),
        bus_vm_pu=np.fmin.reduce(vm_pu, axis=1, keepdims=True),
        loading_percent=np.vstack(
            [highest(result.loading_percent.get(table), table) for table in RATED_TABLES]
        ),
        bus_va_degree=by_phase(result.va_degree, "bus")[is_live, :1],
        further=further,
    )


def _unsolved(net: pandapowerNet, refusal: str | None = None) -> ReferenceFlow:
    unknown = np.full(len(net.bus), np.nan)
    flow = _readings(net, PowerFlowResult(np.nan, np.nan, unknown, unknown, {}))
    return replace(flow, refusal=refusal)
