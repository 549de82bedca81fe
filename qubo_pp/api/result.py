"""The answer of `reconfigure`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from qubo_pp._utils.atomic import write_atomically
from qubo_pp._utils.serialization import stamped
from qubo_pp.errors import OptionError
from qubo_pp.grid.model.switchgear import apply_actions, check_changeable, open_elements
from qubo_pp.results import records
from qubo_pp.results.check import Check
from qubo_pp.results.solution import Solution
from qubo_pp.studies.reconfiguration.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandapower import pandapowerNet


@dataclass(frozen=True, eq=False, repr=False)
class Result(Solution):
    """The answer of `reconfigure` or `review`, with its figures, switching order and report."""

    _evidence: Evidence = field(compare=False)

    @property
    def switching_order(self) -> list[records.SwitchingStep]:
        """The steps from today to the answer, each checked in AC. Worked out on first use."""
        return self._evidence.switching_order

    def switching_steps(self) -> Iterator[records.SwitchingStep]:
        """Yield the same steps one by one, so that the first few of a long order come quickly."""
        return self._evidence.switching_steps()

    @property
    def swaps(self) -> list[records.Swap]:
        """What each pair of steps in `switching_order` saves, moves and cures."""
        return [step.swap for step in self.switching_order if step.swap]

    @property
    def schedule_orders(self) -> list[list[records.SwitchingStep]]:
        """The steps that lead to each entry of `schedule`, checked at the time when it starts."""
        return self._evidence.schedule_orders

    def apply(self, net: pandapowerNet) -> None:
        """Operate the switches of `actions` in `net`. A net with other switch states is refused."""
        apply_between(net, self.before, self.after, self.actions)
        self._evidence.grid.add_controllers(net)

    def to_dict(self, *, switching_order: bool = True) -> dict[str, Any]:
        """Return the object that `qubo-pp solve --json` prints."""
        parts = ("model", "constant_current", "qubo", "sampler", "polish", "period", "schedule")
        content: dict[str, Any] = {
            "grid": self.grid,
            "status": str(self.status),
            "found_by": self.found_by,
            "ac_loss_before_kw": self.ac_loss_before_kw,
            "ac_loss_after_kw": self.ac_loss_after_kw,
            "open_lines": self.open_lines,
            "open_bus_switches": self.open_bus_switches,
            "changes": self.changes,
            "actions": [asdict(action) for action in self.actions],
            "before": self.before.to_dict(),
            "after": self.after.to_dict(),
            **{name: (part := getattr(self, name)) and asdict(part) for name in parts},
            "certificate": self.certificate and asdict(self.certificate),
            "proven_optimal": self.proven_optimal,
            "is_marginal": self.is_marginal,
            "yearly_saving": self.yearly_saving and asdict(self.yearly_saving),
            "no_certificate_reason": self.no_certificate_reason,
            "n_minus_1": self.n_minus_1 and asdict(self.n_minus_1),
            "switching_order": list(map(asdict, self.switching_order)) if switching_order else None,
            "savings_curve": self.savings_curve and list(map(asdict, self.savings_curve)),
            "objective": self.objective,
            "trade_off": self.trade_off and list(map(asdict, self.trade_off)),
            "trade_off_metric": self.trade_off_metric,
            "notes": self.notes,
            "warnings": self.warnings,
            "seed": self.seed,
            "seconds": self.seconds,
        }
        return stamped(content)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from qubo_pp.report.page import report_page

        write_atomically(path, report_page(self, self._evidence))

    def write_switching_order(self, path: str | os.PathLike[str]) -> None:
        """Write the switching order as a workbook if the name ends in .xlsx, and else as CSV."""
        from qubo_pp.report.order_table import write_order

        write_order(path, self.switching_order)

    def write_schedule_order(self, path: str | os.PathLike[str]) -> None:
        """Write `schedule_orders` as one table, with the start of its entry in each row."""
        from qubo_pp.report.order_table import write_order

        if self.schedule is None:
            raise OptionError("There is no schedule: it needs profiles and `operation_cost_kwh`.")
        pairs = list(zip(self.schedule.entries, self.schedule_orders, strict=True))
        starts = [entry.start for entry, steps in pairs for _ in steps]
        write_order(path, [step for _, steps in pairs for step in steps], {"start": starts})

    def plot(self) -> Figure:
        """Draw the grid before and after, and the voltage profile. Needs the extra 'plot'."""
        from qubo_pp.report.figure import result_figure

        return result_figure(self, self._evidence)

    def __repr__(self) -> str:
        before = "no AC solution" if self.before.loss_kw is None else f"{self.before.loss_kw:.3f}"
        return (
            f"<Result for {self.grid}: {before} -> {self.ac_loss_after_kw:.3f} kW in AC, "
            f"{self.changes} changes, {self.status}>"
        )

    def _repr_html_(self) -> str:
        from qubo_pp.report.page import notebook_view

        return notebook_view(self, self._evidence)


def apply_between(
    net: pandapowerNet, before: Check, after: Check, actions: list[records.Action]
) -> None:
    """Make `actions` on a net that is in the state `before` or `after`."""
    check_changeable(net)
    known = [(set(check.open_lines), set(check.open_bus_switches)) for check in (before, after)]
    if open_elements(net) not in known:
        raise OptionError(
            "This is not the net that was solved: other switches are open in it. "
            "Nothing was changed."
        )
    apply_actions(net, actions)
