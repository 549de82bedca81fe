"""OpenDSS feeders in qubo_pp.

The reader builds a pandapower net as a map, on which the search and the reports work. The power
flow hands the map's switch states to OpenDSS, which runs in a worker process and gives every
figure. qubo_pp loads this module on every run, so the rest is imported only once a model is read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import qubo_pp
from qubo_pp.errors import FileError

MODEL_ENTRY = "_opendss"


class DssFormat:
    """An OpenDSS master file. Saving writes the switch commands to run after it."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def read(self, path: Path) -> Any:
        from qubo_pp_opendss.mapping import read_map

        net, self.notes = read_map(path)
        return net

    def check(self, net: Any, path: Path) -> None:
        if MODEL_ENTRY not in net:
            raise FileError(f"{path}: only a grid that was read from a .dss file saves as one.")
        if path.resolve() in net[MODEL_ENTRY].script.files:
            raise FileError(f"{path}: cannot write, it is a file of the model.")

    def encode(self, net: Any, path: Path) -> bytes:
        model = net[MODEL_ENTRY]
        switched, name = model.switched(net), " ".join(model.script.master.name.split())
        commands = model.commands.switching(switched, holds_the_rest=bool(switched))
        text = "\n".join([f"! Run after {name}.", *commands, ""])
        return text.encode(model.script.encoding, "replace")


class OpenDss:
    """OpenDSS with its regulators and capacitor controls, for grids read from a .dss file."""

    has_no_substitute = has_own_controls = solves_phases = True
    loss_model = "three-phase"
    loss_accuracy = 1e-4  # at OpenDSS's usual tolerance, public feeders are off by up to half that

    def is_needed(self, net: Any) -> bool:
        return MODEL_ENTRY in net

    def obstacles(self, net: Any) -> list[str]:
        if MODEL_ENTRY not in net:
            return ["a grid that was not read from a .dss file"]
        return net[MODEL_ENTRY].edits_beyond_switching(net)

    def notes(self, net: Any) -> list[str]:
        kinds = sorted({f"{each.kind}s" for each in net[MODEL_ENTRY].probes.devices})
        note = f"Each state runs with the model's protection ({', '.join(kinds)}). None may trip."
        return [note] * bool(kinds)

    def run_ms(self, net: Any) -> float:
        return 15 + len(net.bus) / 6

    def run(self, net: Any) -> qubo_pp.PowerFlowResult:
        (result,) = self.run_cases(net, qubo_pp.Cases.stored())
        if isinstance(result, Exception):
            raise result
        return result

    def run_cases(
        self, net: Any, cases: qubo_pp.Cases
    ) -> Iterator[qubo_pp.PowerFlowResult | Exception]:
        from qubo_pp_opendss.flows import run_cases

        return run_cases(net[MODEL_ENTRY], net, cases)


@qubo_pp.hookimpl
def qubo_pp_grid_formats() -> dict[str, Callable[[], DssFormat]]:
    return {".dss": DssFormat}


@qubo_pp.hookimpl
def qubo_pp_power_flows() -> dict[str, Callable[[], OpenDss]]:
    return {"opendss": OpenDss}
