"""Which customers a plan leaves off, and why."""

from __future__ import annotations

from functools import cache

import numpy as np

from qubo_pp.grid.circuit.limits import severity
from qubo_pp.grid.circuit.outcome import Outcome
from qubo_pp.grid.model.isolation import Zone
from qubo_pp.results.restoration import UnservedLoad
from qubo_pp.search.checks import violations_in
from qubo_pp.studies.restoration.equipment import Equipment
from qubo_pp.studies.restoration.model import NormalState
from qubo_pp.studies.restoration.outage import Changes, Outage

# Each is a power flow, and only serves to explain.
_MOST_TIES_TRIED = 10


def unserved_customers(
    equipment: Equipment, zone: Zone, outage: Outage, changes: Changes
) -> tuple[list[UnservedLoad], list[UnservedLoad]]:
    """Return the loads without supply and the other customers without, the largest first."""
    model, closed, supplied = outage.model, outage.closed_after(changes), outage.supplied(changes)
    islands = NormalState(model, closed).feeders

    @cache
    def why_shed(island: int) -> str:
        leads_in = (islands[model.ends] == island) & supplied[model.ends[:, ::-1]]
        ties = np.flatnonzero(leads_in.any(axis=1) & outage.operable)[:_MOST_TIES_TRIED].tolist()
        trials = [(outage.readings(changes ^ {tie}, if_time=True), tie) for tie in ties]
        if not trials:
            return "Supply would have to pass other load that is shed."
        readings, tie = min(trials, key=lambda trial: severity(trial[0], model.limits))
        closing = f"With {equipment.element(equipment.rows[tie])} closed"
        for failure in readings.unsolved[:1]:
            if failure.outcome is Outcome.NO_SOLUTION:
                return f"{closing}, {failure.cause or 'the voltage collapses'}."
            return f"{closing}, nothing is known: {failure.cause or 'there was no time to try'}."
        if violations := violations_in(equipment.grid, readings, model.limits):
            return f"{closing}, {violations[0]}."
        if not model.weights[islands == island].any():
            return "Its priority is 0."
        return f"{closing} it would have supply, but a rule, `max_changes` or time forbids it."

    def cause(bus: int, terminal: int) -> tuple[str, str]:
        if bus in zone.buses:
            return "isolated", "No switch parts it from the outage."
        if terminal < 0 or outage.left_off[terminal]:
            return "off_today", "It has no supply today either, and is left as it is."
        if not outage.reachable[terminal]:
            return "no_path", "Nothing that may be switched leads to it from a source."
        return "shed", why_shed(int(islands[terminal]))

    customers = equipment.customers
    off = customers[(customers.terminal < 0) | ~supplied[customers.terminal]]
    off = off.sort_values("p_mw", ascending=False, kind="stable", key=abs)
    columns = ["table", "index", "bus", "p_mw", "priority", "terminal"]
    loads, others = (
        [
            UnservedLoad(
                table, i, equipment.grid.name_of(table, i), bus, p_mw, rank, *cause(bus, at)
            )
            for table, i, bus, p_mw, rank, at in rows[columns].itertuples(index=False, name=None)
        ]
        for rows in (off[off.is_load], off[~off.is_load])
    )
    return loads, others
