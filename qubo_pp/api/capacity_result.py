"""The answer of `hosting_capacity`."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from qubo_pp._utils.atomic import write_atomically
from qubo_pp._utils.control import Control
from qubo_pp._utils.notebook import table_view
from qubo_pp._utils.serialization import stamped
from qubo_pp._utils.wording import counted
from qubo_pp.api.result import apply_between
from qubo_pp.errors import OptionError
from qubo_pp.files.tables.writing import write_table
from qubo_pp.results.capacity import BusCapacity, Capacity, CapacityList
from qubo_pp.results.element import Element
from qubo_pp.results.records import SwitchingStep
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.studies.switching.order import ExchangeOrder
from qubo_pp.studies.switching.steps import StepBuilder
from qubo_pp.topology.graph import Configuration

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True, eq=False, repr=False)
class HostingCapacity(CapacityList):
    """The answer of `hosting_capacity`: what fits at each bus, and with which changes."""

    _evaluator: Evaluator = field(compare=False)
    _states: dict[int, Configuration] = field(compare=False)

    @property
    def table(self) -> pd.DataFrame:
        """A row per bus: `today_mw`, `switched_mw`, the changes, and what limits each figure."""
        index = pd.Index([bus.bus for bus in self.buses], name="bus")
        table = pd.DataFrame(map(self._row, self.buses), index)
        return table.astype({"today_mw": float, "switched_mw": float})

    def apply(self, net: pandapowerNet, bus: int) -> None:
        """Make the changes for `bus` on `net`. It adds no plant."""
        grid, state = self._evaluator.grid, self._state(bus)
        lines, switches = (grid.open_indices(state, table) for table in ("line", "switch"))
        after = replace(self.before, open_lines=lines, open_bus_switches=switches)
        apply_between(net, self.before, after, grid.actions(state))
        grid.add_controllers(net)

    def switching_order(self, bus: int) -> list[SwitchingStep]:
        """Return the steps that make the changes for `bus`, checked before the plant is built."""
        evaluator, today = self._evaluator, self._evaluator.problem.network.open_today
        solver = evaluator.solver.resumed(Control.current())
        builder = StepBuilder(solver, evaluator.objective.limits, solver.at_peak(today))
        return list(ExchangeOrder(builder, evaluator.problem, today, self._state(bus)).steps())

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `qubo-pp capacity --json` prints. Infinity becomes None."""
        buses = [asdict(bus) for bus in self.buses]
        for entry, bus in zip(buses, self.buses, strict=True):
            entry["changes"] = bus.changes
            for name, capacity in (("today", bus.today), ("switched", bus.switched)):
                entry[name]["fits"] = self.fits(capacity)
                entry[name]["mw"] = None if capacity.mw == math.inf else capacity.mw
        own = {each.name: getattr(self, each.name) for each in fields(CapacityList)}
        proof = {"proven_optimal": self.proven_optimal}
        return stamped(own | proof | {"buses": buses, "before": self.before.to_dict()})

    def write_table(self, path: str | os.PathLike[str]) -> None:
        """Write `table` as a workbook if the name ends in .xlsx, and else as CSV."""
        table = self.table.round(6).replace(math.inf, math.nan).reset_index()
        write_table(path, list(table), table.itertuples(index=False, name=None), "Capacity")

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, with the grid coloured by capacity."""
        from qubo_pp.report.capacity import capacity_page

        order = self.switching_order(self.buses[0].bus) if len(self.buses) == 1 else []
        write_atomically(path, capacity_page(self, self._evaluator.grid, order))

    def __repr__(self) -> str:
        return (
            f"<HostingCapacity of {self.grid} for {self.kind}: {counted(len(self.buses), 'bus')}>"
        )

    def _repr_html_(self) -> str:
        from qubo_pp.report.capacity import headline

        return table_view(f"{self.grid}: {headline(self)}", self.table, self.warnings, self.notes)

    def _state(self, bus: int) -> Configuration:
        if bus not in self._states:
            raise OptionError(f"Bus {bus!r} is not among those of this study. Give its index.")
        return self._states[bus]

    def _row(self, bus: BusCapacity) -> dict[str, Any]:
        row = {"name": bus.name, "today_mw": bus.today.mw, "switched_mw": bus.switched.mw}
        if self.power_mw is not None:
            row |= {"fits_today": self.fits(bus.today), "fits_switched": self.fits(bus.switched)}
        return {
            **row,
            "changes": bus.changes,
            "close": ", ".join(f"{each.table} {each.index}" for each in bus.close),
            "open": ", ".join(f"{each.table} {each.index}" for each in bus.open),
            **_limit_cells("today", bus.today),
            **_limit_cells("switched", bus.switched),
            "proven_optimal": bus.proven_optimal,
            "confirmed": bus.confirmed,
        }


def _limit_cells(prefix: str, capacity: Capacity) -> dict[str, str]:
    cells = "", capacity.why, ""
    if limit := capacity.limited_by:
        element = "" if limit.table == "metric" else str(Element(limit.table, limit.index))
        cells = element, limit.kind, limit.case or limit.step or "stored load"
    return {
        f"{prefix}_{n}": cell for n, cell in zip(("element", "limit", "case"), cells, strict=True)
    }
