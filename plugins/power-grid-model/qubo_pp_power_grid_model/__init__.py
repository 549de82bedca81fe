"""power-grid-model as an unbalanced power flow: a stand-in for `runpp_3ph`, or the reference.

Every run of qubo_pp imports this module, so the libraries are imported only once a net needs them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import qubo_pp


class PowerGridModel:
    """power-grid-model's unbalanced power flow, which also takes storage, motors and wards."""

    solves_phases, loss_model, stands_in_for = True, "three-phase", "three-phase"

    def run_ms(self, net: Any) -> float:
        return 8 + len(net.bus) / 200

    def obstacles(self, net: Any) -> list[str]:
        from qubo_pp_power_grid_model.coverage import obstacles

        return obstacles(net)

    def notes(self, net: Any) -> list[str]:
        from qubo_pp_power_grid_model.coverage import assumptions

        return assumptions(net)

    def run(self, net: Any) -> qubo_pp.PowerFlowResult:
        from qubo_pp_power_grid_model.batches import solve

        (result,) = solve(net, {}, 1)
        if isinstance(result, Exception):
            raise result
        return result

    def run_cases(self, net: Any, cases: Any) -> Iterator[qubo_pp.PowerFlowResult | Exception]:
        from qubo_pp_power_grid_model.batches import solve_cases

        return solve_cases(net, cases)


@qubo_pp.hookimpl
def qubo_pp_power_flows() -> dict[str, Callable[..., PowerGridModel]]:
    return {"power-grid-model": PowerGridModel}
