"""The reference: the power flow that the user would run to check an answer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import run_all
from qubo_pp.errors import NoSolutionError, PluginError, QuboPPError, blaming, described
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.outcome import Failure, Outcome
from qubo_pp.grid.circuit.readings import RATED_TABLES, TAPPED_TABLES, Readings
from qubo_pp.grid.model.controllers import copy_controllers
from qubo_pp.grid.model.switchgear import apply_actions
from qubo_pp.grid.model.working_copy import rated_switches, scratch_copy
from qubo_pp.grid.powerflow.contract import PowerFlow, PowerFlowResult
from qubo_pp.grid.powerflow.runpp import NEEDED_OPTIONS
from qubo_pp.results.records import Action

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# The flows of a large grid take megabytes each.
_REMEMBERED_BUS_FLOWS = 2_000_000
# pandapower's own tolerance, and half the gap at which a certificate calls an answer optimal.
_USUAL_TOLERANCE_MVA, _USUAL_ACCURACY = 1e-8, 5e-5
_Key = tuple[frozenset[Action], bytes]


@dataclass(frozen=True, eq=False)
class Reference:
    """A power flow plugin, under the name by which results report it, and the net that it solves.

    Attributes:
        net: The working copy. Each run gets a copy of it.
        stand_in: A faster power flow that offers to run in its place.
        needed_options: For each set of edits, the options of `runpp` that it took beyond the net's.
    """

    name: str
    engine: PowerFlow
    net: pandapowerNet
    stand_in: Reference | None = None
    needed_options: dict[frozenset[Action], dict[str, Any]] = field(default_factory=dict)
    _remembered: dict[_Key, Readings] = field(default_factory=dict, init=False)

    def __str__(self) -> str:
        return f"The power flow '{self.name}'"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}}

    @property
    def runs_batches(self) -> bool:
        return hasattr(self.engine, "run_cases")

    @cached_property
    def run_ms(self) -> float:
        """Roughly what one run takes, as a number that no machine changes."""
        if hasattr(self.engine, "run_ms"):
            return float(self.engine.run_ms(self.net))
        return (30 + self.net.bus.in_service.sum() / 100) * (3 if len(self.net.controller) else 1)

    def accuracy_kw(self, loss_kw: float) -> float:
        """Return the least difference from `loss_kw` that says anything."""
        tolerance_kw = 1000 * self.net.user_pf_options.get("tolerance_mva", _USUAL_TOLERANCE_MVA)
        return max(tolerance_kw, getattr(self.engine, "loss_accuracy", _USUAL_ACCURACY) * loss_kw)

    def notes(self) -> list[str]:
        """Return what the power flow assumes about the net."""
        with blaming(str(self)):
            return list(self.engine.notes(self.net)) if hasattr(self.engine, "notes") else []

    def forget(self) -> None:
        """Drop the flows that were run so far, since the net has changed."""
        self._remembered.clear()
        if self.stand_in:
            self.stand_in.forget()

    @property
    def flow_count(self) -> int:
        return len(self._remembered)

    def unknown(self, edits: Sequence[Action], cases: Cases) -> dict[_Key, int]:
        """Return those of `cases` that `read` would have to run."""
        keys = {(frozenset(edits), cases.fingerprint(n)): n for n in range(len(cases))}
        return {key: case for key, case in keys.items() if key not in self._remembered}

    def read(
        self, edits: Sequence[Action], cases: Cases, control: Control | None = None
    ) -> Readings:
        """Return the readings after `edits` in each of `cases`. No flow is run twice."""
        if len(self._remembered) * len(self.net.bus) > _REMEMBERED_BUS_FLOWS:
            self.forget()
        if unknown := self.unknown(edits, cases):
            flows = self.flows(edits, cases.at([*unknown.values()]), control)
            self._remembered.update(zip(unknown, flows, strict=True))
        keys = ((frozenset(edits), cases.fingerprint(n)) for n in range(len(cases)))
        return _side_by_side([self._remembered[key] for key in keys])

    def flows(
        self, edits: Sequence[Action], cases: Cases, control: Control | None = None
    ) -> Iterator[Readings]:
        """Run each case: in one call if the plugin can, or else on the executor if there is one."""
        is_batch = len(cases) > 1 and self.runs_batches and not cases.plant
        if is_batch and _has_source(net := self._switched(edits)):
            return self._batch(net, cases)
        tasks = [partial(self._flow, edits, cases.at([case])) for case in range(len(cases))]
        if control is not None and control.executor is not None and len(tasks) > 1:
            return iter(run_all(tasks, control, "Reference power flows"))
        return (task() for task in tasks)

    def run(self, edits: Sequence[Action], cases: Cases) -> tuple[Readings, pandapowerNet]:
        """Solve a copy of the net after `edits`, in the first of `cases`. Return both."""
        trial = self._switched(edits)
        cases.write(trial)
        if not _has_source(trial):
            return replace(self.blank(1), loss_kw=np.zeros(1), line_loss_kw=np.zeros(1)), trial
        try:
            result = self.engine.run(trial)
        except MemoryError:
            raise
        except Exception as error:  # a plugin or a controller may raise anything
            return self._checked(error), trial
        if needed := trial.get(NEEDED_OPTIONS):
            self.needed_options.setdefault(frozenset(edits), {}).update(needed)
        return self._checked(result), trial

    def blank(self, count: int) -> Readings:
        """Return the readings of `count` cases that were not solved."""
        return Readings.joined([self._blank] * count)

    @cached_property
    def _blank(self) -> Readings:
        unknown = np.full(len(self.net.bus), np.nan)
        return _readings(self.net, PowerFlowResult(np.nan, np.nan, unknown, unknown, {}))

    def _flow(self, edits: Sequence[Action], case: Cases) -> Readings:
        return self.run(edits, case)[0]

    def _batch(self, net: pandapowerNet, cases: Cases) -> Iterator[Readings]:
        def results() -> Iterator[object]:
            try:
                yield from self.engine.run_cases(net, cases)  # type: ignore[attr-defined]
                ending: Exception = PluginError("it gives fewer results than there are cases")
            except MemoryError:
                raise
            except Exception as error:  # the cases that are left were not run, whatever the type
                ending = PluginError(_cause(error) or "it stops before the last case")
            while True:
                yield ending

        return map(self._checked, islice(results(), len(cases)))

    def _switched(self, edits: Sequence[Action]) -> pandapowerNet:
        trial = scratch_copy(self.net)
        copy_controllers(self.net, trial)
        apply_actions(trial, edits)
        return trial

    def _checked(self, result: object) -> Readings:
        """Return the readings of one run, with how it has ended."""
        if isinstance(result, Exception):
            outcome = Outcome.NO_SOLUTION if isinstance(result, NoSolutionError) else Outcome.ERROR
            return replace(self.blank(1), failures={0: Failure(outcome, _cause(result))})
        if not isinstance(result, PowerFlowResult):
            raise PluginError(f"{self} must return a PowerFlowResult.")
        with blaming(str(self)):
            if not np.isfinite([result.loss_kw, result.line_loss_kw]).all():
                return self._checked(PluginError("it gives a loss that is not a number"))
            readings = _readings(self.net, result)
        if np.isnan(readings.bus_vm_pu).all():
            return self._checked(PluginError("it gives no bus a voltage"))
        return readings


def _cause(error: Exception) -> str:
    return str(error).rstrip(".") if isinstance(error, QuboPPError) else described(error)


def _has_source(net: pandapowerNet) -> bool:
    return bool(net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any())


def _readings(net: pandapowerNet, result: PowerFlowResult) -> Readings:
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
    return Readings(
        loss_kw=np.array([result.loss_kw], float),
        line_loss_kw=np.array([result.line_loss_kw], float),
        bus_vm_pu=np.fmin.reduce(vm_pu, axis=1, keepdims=True),
        loading_percent=np.vstack(
            [highest(result.loading_percent.get(table), table) for table in RATED_TABLES]
        ),
        va_degree=by_phase(result.va_degree, "bus")[is_live, 0],
        further=further,
    )


def _side_by_side(flows: Sequence[Readings]) -> Readings:
    """Return single cases as one. A case that failed lacks some of the readings."""
    if len(flows) == 1:
        return flows[0]
    fullest = max(flows, key=lambda flow: len(flow.further))
    return Readings.joined([fullest] * len(flows)).blanked().with_steps(dict(enumerate(flows)))
