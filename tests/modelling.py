"""A net as the product models it, for the tests that look inside."""

from qubo_pp._utils.control import Control
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.options import Options
from qubo_pp.plugins.discovery import Registry
from qubo_pp.search.study import open_grid


def solver_of(net, switchable="auto", **options):
    options = Options(switchable=switchable, **options)
    return AcSolver(*open_grid(net, options, Registry(())), Control())


def modelled_grid(net, most_bus_steps=10**9, **options):
    return open_grid(net, Options(**options), Registry(()), most_bus_steps=most_bus_steps)[0]
