"""The built-in encoders, and the parts of the paper's that a plugin can replace."""

from collections.abc import Callable

from qubo_pp.encoders.arcs import Arc, ArcModel
from qubo_pp.encoders.exchanges import ExchangesEncoder
from qubo_pp.encoders.flow import FlowEncoder
from qubo_pp.encoders.mesh import MeshEncoder
from qubo_pp.encoders.paper import PaperEncoder
from qubo_pp.encoders.smallest import SmallestEncoder
from qubo_pp.encoders.winding import WindingEncoder
from qubo_pp.hookspecs import hookimpl
from qubo_pp.qubo.encoding import Encoder

__all__ = ["Arc", "ArcModel", "FlowEncoder", "MeshEncoder", "PaperEncoder", "WindingEncoder"]


@hookimpl
def qubo_pp_encoders() -> dict[str, Callable[..., Encoder]]:
    return {
        "auto": SmallestEncoder,
        "exchanges": ExchangesEncoder,
        "flow": FlowEncoder,
        "mesh": MeshEncoder,
        "paper": _paper,
        "winding": WindingEncoder,
    }


def _paper() -> Encoder:
    """The model of Silva et al., on any graph."""
    return PaperEncoder()
