"""The answers of `restore` and `contingencies`."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from qubo_pp._utils.atomic import write_atomically
from qubo_pp._utils.notebook import table_view
from qubo_pp._utils.serialization import stamped
from qubo_pp._utils.wording import counted
from qubo_pp.api.result import apply_between
from qubo_pp.files.tables.writing import write_table
from qubo_pp.grid.model.grid import Grid
from qubo_pp.results.restoration import (
    Contingency,
    ContingencyList,
    RestorationPlan,
    RestorationStep,
)
from qubo_pp.studies.restoration.order import Sequencer

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True, eq=False, repr=False)
class Restoration(RestorationPlan):
    """The answer of `restore`: a plan that can apply, order and report itself."""

    _grid: Grid = field(compare=False)
    _sequencer: Sequencer = field(compare=False)

    @cached_property
    def switching_order(self) -> list[RestorationStep]:
        """The steps from today to the plan, each checked in AC."""
        return self._sequencer.forwards(self.is_planned)

    @cached_property
    def return_order(self) -> list[RestorationStep]:
        """The steps back to normal, with everyone supplied, once the repair is done."""
        return self._sequencer.back()

    def apply(self, net: pandapowerNet) -> None:
        """Operate `isolation` and `actions` in `net`. A net with other switch states is refused."""
        apply_between(net, self.before, self.after, [*self.isolation, *self.actions])
        self._grid.add_controllers(net)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `qubo-pp restore --json` prints."""
        lists = ("faults", "isolation", "actions", "unserved_loads", "unserved_others")
        derived = ("ac_loss_before_kw", "ac_loss_after_kw", "open_lines", "open_bus_switches")
        content = {
            **{each.name: getattr(self, each.name) for each in fields(RestorationPlan)},
            **{name: getattr(self, name) for name in derived},
            **{
                name: list(map(asdict, getattr(self, name)))
                for name in (*lists, "switching_order", "return_order")
            },
            "status": str(self.status),
            "before": self.before.to_dict(),
            "after": self.after.to_dict(),
            "sampler": self.sampler and asdict(self.sampler),
        }
        return stamped(content)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from qubo_pp.report.restoration_pages import restoration_page

        orders = self.switching_order, self.return_order
        write_atomically(path, restoration_page(self, self._grid, *orders))

    def write_switching_order(self, path: str | os.PathLike[str]) -> None:
        """Write `switching_order` as a workbook if the name ends in .xlsx, and else as CSV."""
        _write_order(path, self.switching_order)

    def write_return_order(self, path: str | os.PathLike[str]) -> None:
        """Write `return_order` as a workbook if the name ends in .xlsx, and else as CSV."""
        _write_order(path, self.return_order)

    def __repr__(self) -> str:
        return (
            f"<Restoration of {self.grid} without {', '.join(map(str, self.faults))}: "
            f"{self.unserved_mw:.3f} MW unserved, {self.changes} changes, {self.status}>"
        )

    def _repr_html_(self) -> str:
        names = ["stage", "operation", "table", "index", "name", "unserved_mw", "flagged"]
        steps = pd.DataFrame(map(vars, self.switching_order), columns=["number", *names])
        headline = f"{repr(self)[1:-1]}. Judged at {self.after.judged_at}."
        return table_view(headline, steps.set_index("number"), self.warnings, self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class Contingencies(ContingencyList):
    """The answer of `contingencies`."""

    _grid: Grid = field(compare=False)

    @property
    def table(self) -> pd.DataFrame:
        """A row per outage, the worst first, with the fields of `Contingency` and its `plan`."""
        names = [each.name for each in fields(Contingency) if each.name not in ("close", "open")]
        if self.eens_mwh_per_year is None:
            names.remove("eens_mwh_per_year")
        place = names.index("unserved_customers")  # newer columns come last
        columns = [*names[:place], "plan", *names[place:]]
        rows = [[getattr(outage, name) for name in columns] for outage in self.outages]
        figures = {name: float for name in names if name.endswith(("_percent", "_pu", "_kw"))}
        return pd.DataFrame(rows, columns=columns).astype({"status": str, **figures})

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `qubo-pp contingencies --json` prints."""
        outages = [asdict(o) | {"status": str(o.status), "plan": o.plan} for o in self.outages]
        content = {
            **{each.name: getattr(self, each.name) for each in fields(ContingencyList)},
            "outages": outages,
            "before": self.before.to_dict(),
            "proven_optimal": self.proven_optimal,
            "weak_spots": len(self.weak_spots),
            "eens_mwh_per_year": self.eens_mwh_per_year,
        }
        return stamped(content)

    def write_table(self, path: str | os.PathLike[str]) -> None:
        """Write `table` as a workbook if the name ends in .xlsx, and else as CSV."""
        table = self.table.round(6)
        write_table(path, list(table), table.itertuples(index=False, name=None), "Contingencies")

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from qubo_pp.report.restoration_pages import contingencies_page

        write_atomically(path, contingencies_page(self, self._grid))

    def __repr__(self) -> str:
        outages = counted(len(self.outages), "outage")
        return (
            f"<Contingencies of {self.grid}: {outages}, {len(self.weak_spots)} not fully restored>"
        )

    def _repr_html_(self) -> str:
        table = self.table[["table", "index", "name", "status", "unserved_mw", "plan"]]
        headline = f"{repr(self)[1:-1]}. Judged at {self.before.judged_at}."
        return table_view(headline, table, self.warnings, self.notes)


def _write_order(path: str | os.PathLike[str], steps: list[RestorationStep]) -> None:
    from qubo_pp.report.order_table import write_order

    more = {name: [getattr(step, name) for step in steps] for name in ("stage", "unserved_mw")}
    write_order(path, steps, more)
