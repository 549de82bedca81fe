"""The benchmarks as a picture."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.methods import METHODS

Rows = dict[str, dict[str, Any]]


def draw(methods: Rows, scaling: Rows) -> Figure:
    """Return a panel for each of the two that was measured."""
    panels = [each for each in ((_methods, methods), (_scaling, scaling)) if each[1]]
    figure = Figure(figsize=(5.5 * len(panels), 4), layout="constrained")
    for number, (panel, rows) in enumerate(panels, 1):
        panel(axes := figure.add_subplot(1, len(panels), number), rows)
        axes.legend()
    return figure


def _methods(axes: Axes, methods: Rows) -> None:
    rows = methods.values()
    for method, marker in zip(METHODS, "ovsDX", strict=True):
        excess = [100 * (r["loss_kw"][method] / min(r["loss_kw"].values()) - 1) for r in rows]
        seconds = [r["seconds"][method] for r in rows]
        axes.scatter(seconds, excess, marker=marker, label=method, alpha=0.75)
    axes.set(xscale="log", xlabel="seconds", ylabel="AC loss above the best (%)")
    axes.set_yscale("symlog", linthresh=0.01)
    axes.set_ylim(-0.002, 2 * axes.get_ylim()[1])
    axes.set_title("One mark per grid and method")


def _scaling(axes: Axes, scaling: Rows) -> None:
    buses = [each["buses"] for each in scaling.values()]
    for key, label in (("solve_s", "whole command"), ("search_s", "search"), ("floor_s", "floor")):
        axes.loglog(buses, [each[key] for each in scaling.values()], "o-", label=label)
    axes.set(xlabel="buses", ylabel="seconds", title="Generated grids")
