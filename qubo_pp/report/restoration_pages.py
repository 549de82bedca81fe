"""A restoration plan, and a list of contingencies, each as one self-contained HTML page."""

from __future__ import annotations

from collections.abc import Sequence

from qubo_pp._utils.wording import counted
from qubo_pp.grid.model.grid import Grid
from qubo_pp.report import restoration_text as words
from qubo_pp.report.drawing import Canvas, Drawing, drawing_of
from qubo_pp.report.page import render
from qubo_pp.report.summary import Tile, number
from qubo_pp.report.wiring import open_elements
from qubo_pp.results.restoration import ContingencyList, RestorationPlan, RestorationStep, Supply

# Further weak spots are marked without their rank.
_MOST_RANKED = 30


def restoration_page(
    plan: RestorationPlan,
    grid: Grid,
    order: Sequence[RestorationStep],
    back: Sequence[RestorationStep],
) -> str:
    off_mw: dict[tuple[str, int], float] = {}
    for load in (*plan.unserved_loads, *plan.unserved_others):
        off_mw["bus", load.bus] = off_mw.get(("bus", load.bus), 0) + load.p_mw
    kinds = dict.fromkeys(off_mw, "unsupplied")
    kinds |= {(fault.table, fault.index): "faulted" for fault in plan.faults}
    remarks = {bus: f"{p_mw:.3f} MW" for bus, p_mw in off_mw.items()}
    before, after = plan.before, plan.after
    tiles = [
        Tile(
            "Load without supply",
            number(plan.unserved_mw, 3),
            "MW",
            f"{number(plan.interrupted_mw, 3)} MW with the isolation alone",
        ),
        Tile(
            "Changes",
            f"{plan.changes:,}",
            "",
            f"and {counted(len(plan.isolation), 'operation')} to isolate",
        ),
        Tile(
            "Lowest voltage",
            number(after.min_vm_pu, 4),
            "pu",
            f"today {number(before.min_vm_pu, 4)} pu",
        ),
        Tile("Loss", number(after.loss_kw, 1), "kW", f"today {number(before.loss_kw, 1)} kW"),
    ]
    if after.most_loaded:
        loading = number(after.max_loading_percent, 1)
        tiles.insert(2, Tile("Highest loading", loading, "%", f"in {after.most_loaded}"))
    return render(
        "restoration.html",
        plan.grid,
        plan=plan,
        words=words,
        tiles=tiles,
        drawing=drawing_of(grid, before, after, kinds, remarks),
        order=order,
        back=back,
    )


def contingencies_page(study: ContingencyList, grid: Grid) -> str:
    weak_spots, canvas = study.weak_spots, Canvas.of(grid)
    spots = {(outage.table, outage.index): outage for outage in weak_spots}
    panel = canvas.panel(
        "Today",
        # The worst come last, and so lie on top.
        dict.fromkeys(sorted(open_elements(study.before)), "stays_open")
        | dict.fromkeys(reversed(spots), "weak_spot"),
        caption=counted(len(spots), "weak spot"),
        remarks={
            key: "no plan found keeps the limits"
            if outage.status == Supply.LIMITS_VIOLATED
            else f"{outage.unserved_mw:.3f} MW stays off"
            for key, outage in spots.items()
        },
        labels={key: f"#{n}" if n <= _MOST_RANKED else "" for n, key in enumerate(spots, 1)},
        dead_buses=study.before.unsupplied_buses + study.before.unreachable_buses,
    )
    restored = [
        outage
        for outage in study.outages
        if outage.status == Supply.RESTORED and outage.is_searched
    ]
    worst = max(study.outages, key=lambda outage: outage.unserved_mw, default=None)
    most_changes = max((outage.changes for outage in restored), default=0)
    tiles = [
        Tile("Weak spots", f"{len(spots):,}", "", f"of {counted(len(study.outages), 'outage')}"),
        Tile(
            "Fully restored",
            f"{len(restored):,}",
            "",
            f"with up to {counted(most_changes, 'change')}",
        ),
    ]
    if worst and worst.unserved_mw:
        tiles.append(
            Tile("Most load lost", number(worst.unserved_mw, 3), "MW", f"without {worst.element}")
        )
    if study.eens_mwh_per_year is not None:
        energy = number(study.eens_mwh_per_year, 3)
        tiles.append(Tile("Expected energy not supplied", energy, "MWh", "a year, during repairs"))
    drawing = Drawing(canvas, [panel])
    values = {"study": study, "restored": restored, "tiles": tiles, "drawing": drawing}
    return render("contingencies.html", study.grid, words=words, **values)
