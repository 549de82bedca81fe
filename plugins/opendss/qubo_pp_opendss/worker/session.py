"""What a worker does on request: read a model, build a switch state of it, and solve that.

Each state is built afresh. Regulators, capacitors and inverters remember the last solution, and
only so are the figures those of running the master, the switch commands and `solve`.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qubo_pp.errors import FileError, NoSolutionError, QuboPPError
from qubo_pp_opendss.beacon import Beacon
from qubo_pp_opendss.library import DSSException, dss
from qubo_pp_opendss.limits import MOST_MEMORY_BYTES, STATE_PATIENCE
from qubo_pp_opendss.records import Inventory, Moment, Probes, Script, Shape, Solution
from qubo_pp_opendss.wording import listed
from qubo_pp_opendss.worker.inventory import read_shape, take_inventory
from qubo_pp_opendss.worker.master import MasterReader
from qubo_pp_opendss.worker.scaling import Scaler
from qubo_pp_opendss.worker.solving import (
    SolutionReader,
    is_warning,
    message_of,
    open_phases,
    solve,
)


class Session:
    """Meters and traces write to `scratch`, and nothing writes anywhere else."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._beacon, self._engine = scratch, Beacon(scratch), dss
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowDOScmd(False)

    def answer(self, method: str, arguments: tuple[Any, ...]) -> Any:
        """Return what the method returns, or an error that is fit for the user."""
        try:
            return getattr(self, method)(*arguments)
        except QuboPPError as error:
            return error
        except DSSException as error:
            cause = message_of(error)
        except MemoryError:
            cause = f"the model needs more than {MOST_MEMORY_BYTES >> 30} GB of memory"
        except Exception as error:  # OpenDSS accepts objects that it then cannot describe
            cause = f"cannot read the model: {error!r:.200}"
        return FileError(f"{self._beacon.task().place}: {cause}.")

    def read(self, master: Path, shown: Path) -> Inventory:
        """Read the model at the full path `master`, which errors call `shown`."""
        self._beacon.announce(str(shown), 60)
        reader = MasterReader(self._new_engine(), self._beacon, master, shown)
        reader.read()
        try:
            return take_inventory(self._engine, reader, self._beacon)
        except NoSolutionError as error:
            raise FileError(f"{reader.place}: after this line, {error}.") from None

    def hold(self, script: Script, probes: Probes) -> None:
        """Take the model that the calls from now on are about."""
        self._script, self._probes = script, probes
        self._new_engine()

    def build(self, commands: list[str]) -> None:
        """Run the master, and then `commands`."""
        engine, script = self._engine, self._script
        engine.Text.Command("clear")
        for block in script.blocks:
            self._beacon.announce(block.place, STATE_PATIENCE * script.allowed_s)
            try:
                engine.Text.Commands(block.text)
            except DSSException as error:
                if not (block.may_warn and is_warning(error)):
                    raise
        for command in commands:
            engine.Text.Command(command)
        self._scaler, self._open = Scaler(engine), open_phases(engine, self._probes.devices)
        self._reader: SolutionReader | None = None

    def shapes(self, names: list[str]) -> dict[str, Shape]:
        self.build([])
        return {name: read_shape(self._engine, name) for name in names}

    def solve(self, moments: list[Moment]) -> list[Solution | NoSolutionError]:
        """Solve the state that was built at each moment in turn, and report on the wanted ones."""
        outcomes: list[Solution | NoSolutionError] = []
        for moment in moments:
            self._beacon.announce(self._script.master.name, STATE_PATIENCE * self._script.allowed_s)
            if self._scaler.apply(moment):
                self._reader = None
            try:
                self._solve(moment.hour)
            except NoSolutionError as error:
                self._engine.Text.Command("init")  # the next must not start from these voltages
                outcomes += [error] * moment.is_wanted
                continue
            if moment.is_wanted:
                self._reader = self._reader or SolutionReader(self._engine, self._probes)
                outcomes.append(self._reader.read())
        return outcomes

    def _solve(self, hour: float | None) -> None:
        """A state that trips its protection cannot be operated, even if the rest converges."""
        try:
            solve(self._engine, hour)
        finally:
            now = open_phases(self._engine, self._probes.devices)
            if tripped := [each for each in now if now[each] - self._open[each]]:
                for device in tripped:  # for the next step of a period
                    self._engine.Circuit.SetActiveElement(device.name)
                    states = ["open" if n in self._open[device] else "closed" for n in (1, 2, 3)]
                    is_fuse = device.kind == "fuse"
                    self._engine.Properties.Value(
                        "state", " ".join(states) if is_fuse else "closed"
                    )
                names = listed(device.name for device in tripped)
                raise NoSolutionError(f"the protection trips: {names}")

    def _new_engine(self) -> Any:
        """A context keeps some options, such as the frequency, from one circuit to the next."""
        self._engine.Text.Command("clear")  # frees its memory, and closes its trace files
        self._engine = dss.NewContext()
        self._engine.Basic.DataPath(str(self._scratch))
        return self._engine
