"""Reconfiguration as a pandapower controller."""

from __future__ import annotations

import logging
from typing import Any, ClassVar

from pandapower import pandapowerNet
from pandapower.control.basic_controller import Controller

from qubo_pp.api.reconfigurer import Reconfigurer, Update
from qubo_pp.errors import NoSolutionError
from qubo_pp.grid.model.switchgear import apply_actions, check_changeable
from qubo_pp.grid.model.tap_changers import regulate_taps

logger = logging.getLogger(__name__)


class ReconfigurationController(Controller):
    """Adds itself to `net`, and switches it at each step of `run_timeseries` or `run_control`.

    Args:
        change_cost_kw: The saving that each change must bring. It keeps the switches from
            chattering. A change that clears a violation is made in any case.
        order: pandapower's order within a `level` of controllers.
        options: Further options of `Reconfigurer`.

    Attributes:
        updates: The `Update` of each time step at which it switched.

    >>> import pandapower, qubo_pp
    >>> net = qubo_pp.load_net("case33bw")
    >>> controller = ReconfigurationController(net, change_cost_kw=2)
    >>> pandapower.runpp(net, run_control=True, numba=False)
    >>> round(1000 * float(net.res_line.pl_mw.sum()), 3)
    144.537
    """

    reconfigures = True
    # A net is copied and saved without the model, which is made again when it is needed.
    json_excludes: ClassVar = [*Controller.json_excludes, "_solver", "updates"]

    def __init__(
        self,
        net: pandapowerNet,
        change_cost_kw: float,
        *,
        order: float = 0,
        level: float = 0,
        **options: Any,
    ) -> None:
        check_changeable(net)
        self.options = {"change_cost_kw": change_cost_kw, **options}
        self._solver = Reconfigurer(net, **self.options)
        if options.get("tap_set_point") is not None:
            regulate_taps(net, options["tap_set_point"])
        super().__init__(net, order=order, level=level, initial_run=False)
        self.updates: dict[Any, Update] = {}
        self.time: Any = None
        self.has_acted = False

    def time_step(self, net: pandapowerNet, time: Any) -> None:
        self.time = time

    def initialize_control(self, net: pandapowerNet) -> None:
        self.has_acted = False
        if "_solver" not in vars(self):
            self._solver, self.updates = Reconfigurer(net, **self.options), {}

    def is_converged(self, net: pandapowerNet) -> bool:
        return self.has_acted

    def control_step(self, net: pandapowerNet) -> None:
        self.has_acted = True
        try:
            update = self._solver.solve(net)
        except NoSolutionError as error:  # pandapower's own run decides what becomes of the step
            logger.warning("Nothing is switched at step %s. %s", self.time, error)
            return
        if update.actions:  # pandapower has fixed its order of controllers, so none is added
            apply_actions(net, update.actions)
            self.updates[self.time] = update
