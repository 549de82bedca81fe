"""The published figures of Silva et al. (arXiv:2109.09659), beside those that we compute."""

from __future__ import annotations

from typing import Any, NamedTuple

from qubo_pp.api.build_qubo import build_qubo
from qubo_pp.api.compare import reference_loss_kw
from qubo_pp.options import Options
from qubo_pp.plugins.nets import as_net
from qubo_pp.search.study import build_study

_VARIABLES = {"e": 24, "d": 4, "p": 23, "z": 577, "y": 434, "aux": 12}
_INTERACTIONS = {
    "vertex": 24,
    "edge": 13,
    "cycle": 72,
    "path": 14,
    "edge-path": 17,
    "load-arc": 3029,
    "loss": 6997,
}
_DEGREES = {"aux": (3, 4), "y": (4, 4), "p": (5, 10), "d": (8, 13), "z": (14, 34), "e": (31, 71)}
_TREES, _OPTIMUM_KW = 50_571, 116.379


class Line(NamedTuple):
    name: str
    paper: object
    ours: object


def paper_tables() -> dict[str, list[Line]]:
    net = as_net("case33bw")
    metrics = build_qubo(net, encoder="paper").metrics()
    variables, interactions = metrics["variables_by_class"], metrics["interactions_by_family"]
    degrees = {name: [*map(int, of)] for name, of in metrics["interactions_per_variable"].items()}
    problem = build_study(net, Options(loss_model="constant-current")).problem
    optimum_kw = reference_loss_kw(problem)[0] - metrics["unmeshed_loss_kw"]

    def line(name: str, published: dict[str, int], ours: dict[str, Any], parts: str = "") -> Line:
        summed = parts.split() or published
        return Line(name, *(sum(counts[part] for part in summed) for counts in (published, ours)))

    sizes = []
    for encoder in ("paper", "flow", "mesh", "winding"):
        published = "1074, 10166" if encoder == "paper" else "-"
        sizes.append(
            Line(encoder, published, "{}, {}".format(*build_qubo(net, encoder=encoder).bqm.shape))
        )
    return {
        "Variables by class": [
            *(line(name, _VARIABLES, variables, name) for name in _VARIABLES),
            line("total", _VARIABLES, variables),
        ],
        "Interactions by term": [
            *(line(name, _INTERACTIONS, interactions, name) for name in _INTERACTIONS),
            line("total", _INTERACTIONS, interactions),
        ],
        "Interactions per variable": [
            Line(name, f"{least} to {most}", f"{min(degrees[name])} to {max(degrees[name])}")
            for name, (least, most) in _DEGREES.items()
        ],
        "Variables that enforce a spanning tree": [
            line("reduced graph", _VARIABLES, variables, "e d aux"),
            line("whole component", _VARIABLES, variables, "e d p aux"),
        ],
        "Interactions that enforce a spanning tree": [
            line("reduced graph", _INTERACTIONS, interactions, "vertex edge cycle"),
            line(
                "whole component", _INTERACTIONS, interactions, "vertex edge cycle path edge-path"
            ),
        ],
        "Results": [
            Line("spanning trees", _TREES, metrics["spanning_trees"]),
            Line("least loss of the component (kW)", _OPTIMUM_KW, round(optimum_kw, 3)),
        ],
        "Variables and interactions by encoder": sizes,
    }
