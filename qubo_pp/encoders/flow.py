"""The flow encoder: the paper's z, read as a unit flow from the root to each load.

Flow is conserved at each junction, and z <= e. That implies connectivity, so the paper's y, d and
cycle constraints are not needed.
"""

from __future__ import annotations

from qubo_pp.encoders.arcs import (
    ZERO,
    ArcModel,
    arc_model_size,
    path_constraints,
    vertex_constraints,
)
from qubo_pp.problem.component import Component
from qubo_pp.qubo.encoding import Encoder, Encoding, Size
from qubo_pp.qubo.expressions import total


class FlowEncoder(Encoder):
    """A flow to each load, on any graph. It implies connectivity, so y and d are not needed."""

    admits_every_tree = True

    def size(self, component: Component) -> Size:
        return arc_model_size(component, has_sums=False)

    def encode(self, component: Component) -> Encoding:
        model = ArcModel(component)
        vertex_constraints(model)
        path_constraints(model)
        for arc, loads in model.z.items():
            for z in loads.values():
                model.encoding.penalty("capacity").implies(z, model.e[arc])

        for junction in model.junctions:
            arriving = [model.z[arc] for arc in model.entering[junction]]
            leaving = [model.carried[arc] for arc in model.leaving[junction]]
            for node in sorted(set().union(*arriving, *leaving) - {junction}):
                if node in model.loads:
                    inflow = total(loads.get(node, ZERO) for loads in arriving)
                    outflow = total(loads.get(node, ZERO) for loads in leaving)
                    model.encoding.penalty("conservation").is_zero(inflow - outflow)
        model.add_loss()
        return model.encoding
