"""A result as one self-contained HTML page, or as a fragment for a notebook."""

from __future__ import annotations

import base64
import hashlib
import os
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from qubo_pp import __version__
from qubo_pp._utils.option_names import with_flags
from qubo_pp._utils.wording import counted, listing
from qubo_pp.report import findings, palette
from qubo_pp.report.charts import Timeline, curve_chart, trade_off_chart, voltage_charts
from qubo_pp.report.drawing import Canvas, drawing_of
from qubo_pp.report.feeders import feeders_of
from qubo_pp.report.order_table import caution_counts, cautions
from qubo_pp.report.positions import WIDTH, Point
from qubo_pp.report.summary import MISSING, number, percent, summary_of
from qubo_pp.report.svg import dot_data, path_data
from qubo_pp.report.voltage import voltage_profile
from qubo_pp.results.element import Element
from qubo_pp.results.solution import Solution
from qubo_pp.studies.reconfiguration.evidence import Evidence

# Only for lists that inform. The switching order is never cut short.
_MOST_ROWS = 200
# Decimals of the drawing's coordinates: half a pixel at the closest zoom.
_DIGITS = 3


def report_page(result: Solution, evidence: Evidence) -> str:
    """Return the page. It loads nothing, and runs only the script that moves the drawing."""
    grid = evidence.grid
    profile, feeders = voltage_profile(result, evidence), feeders_of(evidence)
    return render(
        "page.html",
        result.grid,
        result=result,
        summary=summary_of(result),
        line_count=len(grid.net.line),
        options=evidence.options,
        drawing=drawing_of(grid, result.before, result.after, wires=feeders.strokes),
        feeders=feeders,
        profile=profile,
        voltage_charts=voltage_charts(profile),
        steps=evidence.switching_order,
        curve_chart=curve_chart(result.savings_curve or []),
        trade_off_chart=trade_off_chart(result),
        metric_rows=findings.metric_rows([result.before, result.after]),
        peak_step=evidence.order_cases.labels[0] if grid.profiles else None,
        **_period_charts(result, evidence),
    )


def notebook_view(result: Solution, evidence: Evidence) -> str:
    """Return the headline and the first switches. It draws nothing and runs no power flow."""
    bus_count = len(evidence.grid.buses)
    summary = summary_of(result)
    return render("notebook.html", result.grid, result=result, summary=summary, bus_count=bus_count)


def _period_charts(result: Solution, evidence: Evidence) -> dict[str, Any]:
    profiles, series_kw, schedule = evidence.grid.profiles, evidence.loss_series_kw, result.schedule
    if profiles is None or not series_kw:
        return {"loss_chart": None, "schedule_chart": None, "saving_chart": None}
    timeline = Timeline(profiles)
    schedule_chart = timeline.schedule_chart(schedule) if schedule else None
    shown_kw = {name: kw for name, kw in series_kw.items() if name != "best fixed"}
    return {
        "steps_per_bin": timeline.steps_per_bin,
        "loss_chart": timeline.loss_chart(shown_kw),
        "schedule_chart": schedule_chart,
        "saving_chart": schedule and schedule_chart and timeline.saving_chart(schedule, series_kw),
    }


def render(template: str, grid_name: str, **values: Any) -> str:
    """Fill a template. That of a whole page extends base.html."""
    # A report is passed on, so it does not show the folders of whoever made it.
    name = Path(grid_name).name if os.path.exists(grid_name) else grid_name  # noqa: PTH110
    html = _environment().get_template(template).render(values, grid_name=name)
    # A name can hold half a surrogate pair, which no file can.
    return html.encode("utf-8", "replace").decode()


def _place_list(canvas: Canvas) -> list[list[object]]:
    """Return what the script needs to find and label each bus and branch."""
    return [
        ["{} {}".format(*key), canvas.element(key).own_name, *_rounded(points)]
        for key, points in canvas.places.items()
    ]


def _spelt(message: str) -> str:
    """Spell options as the page's list of the options used does."""
    return with_flags(message).replace("`", "")


def _rounded(points: list[Point]) -> list[Point]:
    return [(round(x, _DIGITS), round(y, _DIGITS)) for x, y in points]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qubo_pp.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(
        number=number,
        percent=percent,
        counted=counted,
        listing=listing,
        path_data=path_data,
        dot_data=dot_data,
        place_list=_place_list,
        cautions=cautions,
        spelt=_spelt,
        plainly=findings.without_advice,
        caution_counts=caution_counts,
    )
    environment.tests["cautioned"] = lambda step: bool(cautions(step))
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = resources.files("qubo_pp.report").joinpath("templates/drawing.js").read_text("utf-8")
    environment.globals.update(
        palette=palette,
        version=__version__,
        MISSING=MISSING,
        MOST_ROWS=_MOST_ROWS,
        WIDTH=WIDTH,
        DIGITS=_DIGITS,
        Element=Element,
        findings=findings,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return environment
