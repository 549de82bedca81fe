"""One configuration of a grid, as a metric sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

from qubo_pp.errors import UnsupportedError
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.model.switchgear import apply_actions
from qubo_pp.grid.model.working_copy import scratch_copy
from qubo_pp.topology.graph import Configuration, Tree
from qubo_pp.topology.network import Network

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.grid.model.grid import Grid


@dataclass(frozen=True, eq=False)
class State:
    """A configuration. Each part is made on first use, so a metric pays only for what it reads.

    Attributes:
        open_links: The links of `network` that are open.
    """

    grid: Grid
    open_links: Configuration
    _cases: Cases
    _solve: Callable[[], tuple[Readings, float]]
    _solve_net: Callable[[Configuration, Cases], tuple[Readings, pandapowerNet]]

    @property
    def cases(self) -> Cases:
        """What it is judged at."""
        return self._cases

    @property
    def network(self) -> Network:
        return self.grid.network

    @cached_property
    def tree(self) -> Tree:
        return self.network.tree(self.open_links)

    @cached_property
    def readings(self) -> Readings:
        """The voltages and loadings in AC. Over a period, the columns include its extremes."""
        return self._flow[0]

    @property
    def loss_kw(self) -> float:
        """The AC loss; over a period, its mean."""
        return self._flow[1]

    @cached_property
    def switched_net(self) -> pandapowerNet:
        """A private copy of the net in this configuration, on which no power flow has run."""
        net = scratch_copy(self.grid.net)
        apply_actions(net, self.grid.actions(self.open_links))
        if len(self.cases) == 1:
            self.cases.write(net)
        return net

    @cached_property
    def net(self) -> pandapowerNet:
        """A private copy of the net in this configuration, solved by the reference power flow.

        Over a period, it is solved at the step of the highest loss. Result tables that the power
        flow does not fill are taken out, so that none is read as zero.
        """
        case = self.cases
        if len(case) > 1:
            case = (self.readings.cases or case).at([self.readings.peak_step])
        flow, net = self._solve_net(self.open_links, case)
        if flow.converged[0] and net.res_bus.vm_pu.isna().all():
            for table in [name for name in net if name.startswith("res_")]:
                if net[table].isna().all(axis=None):
                    del net[table]
            if not any(name.startswith("res_") for name in net):
                raise UnsupportedError(
                    f"The power flow '{self.grid.power_flow}' leaves no results in the net. "
                    "A metric can read `state.readings`."
                )
        return net

    @cached_property
    def in_cases(self) -> dict[str, State]:
        """The same configuration in each planning case, by name."""

        def solve(case: int) -> tuple[Readings, float]:
            readings = self._flow[0].parts[1].at(slice(case, case + 1))
            return readings, float(readings.loss_kw[0])

        grid, links, cases = self.grid, self.open_links, self.cases.planning
        return {
            name: State(grid, links, cases.at([case]), partial(solve, case), self._solve_net)
            for case, name in enumerate(cases.labels if cases else ())
            if cases is not None
        }

    @cached_property
    def _flow(self) -> tuple[Readings, float]:
        return self._solve()

    @property
    def has_used_flow(self) -> bool:
        return "_flow" in vars(self)

    @property
    def has_used_case(self) -> bool:
        """Whether voltages, loadings or a solved net were read, which differ from case to case."""
        return bool({"readings", "net"} & vars(self).keys())

    @property
    def copies_made(self) -> int:
        """How many copies of the net were asked for. Each stands for a run of pandapower."""
        return len({"net", "switched_net"} & vars(self).keys())
