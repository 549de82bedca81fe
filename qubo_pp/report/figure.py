"""The grid and the voltage profile as a matplotlib figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qubo_pp._utils.extras import import_extra
from qubo_pp.report.drawing import Drawing, Panel, drawing_of
from qubo_pp.report.palette import COLOURS, MARK_MEANINGS, STROKE_MEANINGS
from qubo_pp.report.placement import label_spots, spread
from qubo_pp.report.positions import WIDTH
from qubo_pp.report.voltage import DISTANCE_TITLE, VoltageCurves, VoltageProfile, voltage_profile
from qubo_pp.results.solution import Solution
from qubo_pp.studies.reconfiguration.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES, _PROFILE_INCHES, _TEXT_INCHES = 5.5, 2.4, 1.7
_MOST_TITLE_CHARACTERS = 90
# Colour, line style and width, in stroke widths.
_STROKES = {
    "rerouted": (COLOURS["rerouted"], "-", 4.5),
    "wire": (COLOURS["wire"], "-", 0.8),
    "dead": (COLOURS["dead"], "-", 0.8),
    "stays_open": (COLOURS["wire"], ":", 0.8),
    "to_close": (COLOURS["closing"], ":", 1.3),
    "closed": (COLOURS["closing"], "-", 1.6),
    "opened": (COLOURS["opening"], ":", 1.3),
}
# Marker, size in points, edge colour and fill.
_MARKS = {
    "continues": (".", 6.0, COLOURS["wire"], COLOURS["wire"]),
    "transformer": ("^", 6.0, COLOURS["ink"], "white"),
    "source": ("s", 6.0, COLOURS["ink"], COLOURS["ink"]),
    "violation": ("x", 4.5, COLOURS["limit"], "none"),
    "stays_open": ("o", 5.5, COLOURS["wire"], "white"),
    "to_close": ("o", 7.5, COLOURS["closing"], "white"),
    "closed": ("o", 6.5, COLOURS["closing"], COLOURS["closing"]),
    "opened": ("D", 6.5, COLOURS["opening"], "white"),
}


def result_figure(result: Solution, evidence: Evidence) -> Figure:
    """Return a pyplot figure: the two drawings above, and the two voltage profiles below."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting a result")
    drawing = drawing_of(evidence.grid, result.before, result.after)
    profile = voltage_profile(result, evidence)
    heights = [_PANEL_INCHES * drawing.canvas.height / WIDTH, _PROFILE_INCHES]
    figure, (maps, charts) = pyplot.subplots(
        nrows=2,
        ncols=2,
        figsize=(2 * _PANEL_INCHES + 0.8, sum(heights) + _TEXT_INCHES),
        height_ratios=heights,
        layout="constrained",
    )
    title = "".join(c if c.isprintable() else " " for c in result.grid[-_MOST_TITLE_CHARACTERS:])
    figure.suptitle(title, parse_math=False, usetex=False, fontweight="bold")
    what = "mean AC loss" if result.period else "AC loss"
    for side, check in enumerate((result.before, result.after)):
        panel = drawing.panels[side]
        loss = "no AC solution" if check.loss_kw is None else f"{check.loss_kw:,.3f} kW {what}"
        maps[side].set_title(f"{panel.title}: {loss}", fontsize=11)
        _draw_grid(maps[side], drawing, panel)
        _draw_profile(charts[side], profile, profile.states[side])
    charts[0].set_ylabel(profile.title)
    handles = [
        pyplot.Line2D([], [], label=MARK_MEANINGS[kind], **_mark_style(kind, 1.0))
        for kind in drawing.mark_kinds
    ]
    handles += [
        pyplot.Line2D([], [], label=meaning, color=_STROKES[kind][0], lw=1.3 * _STROKES[kind][2])
        for kind, meaning in STROKE_MEANINGS.items()
        if drawing.has_stroke(kind)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=8, frameon=False, fontsize=9)
    if "inline" in pyplot.get_backend():
        # A notebook shows the returned figure, and would show an open one a second time.
        pyplot.close(figure)
    return figure


def _draw_grid(axes: Axes, drawing: Drawing, panel: Panel) -> None:
    canvas, placed = drawing.canvas, spread(panel.marks, drawing.mark_scale)
    for kind, (colour, style, width) in _STROKES.items():
        _add_lines(
            axes, panel.strokes[kind], color=colour, ls=style, lw=width * canvas.stroke_width
        )
    if not canvas.is_large:
        axes.plot(*canvas.bus_xy.T, ".", color=COLOURS["wire"], markersize=3)
    for kind in _MARKS:
        if marks := [mark for mark in placed if mark.kind == kind]:
            x, y = [mark.x for mark in marks], [mark.y for mark in marks]
            axes.plot(x, y, label=MARK_MEANINGS[kind], **_mark_style(kind, drawing.mark_scale))
    for spot in label_spots(canvas, placed):
        colour = _MARKS[spot.kind][2]
        text = axes.text(spot.x, spot.y, spot.label, color=colour, size=8, weight="bold")
        text.set(ha="center", va="center", bbox={"fc": "white", "lw": 0, "pad": 0, "alpha": 0.7})
    axes.set(xlim=(0, WIDTH), ylim=(canvas.height, 0), aspect="equal")
    axes.set_axis_off()


def _draw_profile(axes: Axes, profile: VoltageProfile, state: VoltageCurves) -> None:
    _add_lines(axes, list(state.segments), color=COLOURS[state.title.lower()], lw=1.0)
    axes.plot(*state.violating.T, **_mark_style("violation", 0.8))
    for limit in profile.limits:
        axes.axhline(limit.vm_pu, color=COLOURS["limit"], linestyle="--", linewidth=1)
        style: dict[str, Any] = {"color": COLOURS["limit"], "size": 8, "va": "center"}
        axes.text(1.01, limit.vm_pu, limit.tag, transform=axes.get_yaxis_transform(), **style)
    if not len(state.points):
        axes.text(0.5, 0.5, "No AC solution", transform=axes.transAxes, ha="center")
    axes.set(xlim=profile.range_km, ylim=profile.range_pu, xlabel=DISTANCE_TITLE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _add_lines(axes: Axes, routes: list[Any], **style: Any) -> None:
    collections = import_extra("matplotlib.collections", "plot", "Plotting a result")
    axes.add_collection(collections.LineCollection(routes, zorder=1, **style))


def _mark_style(kind: str, scale: float) -> dict[str, Any]:
    marker, size, edge, fill = _MARKS[kind]
    return {
        "linestyle": "none",
        "marker": marker,
        "markersize": size * scale,
        "markeredgecolor": edge,
        "markerfacecolor": fill,
        "markeredgewidth": 1.4 * scale,
    }
