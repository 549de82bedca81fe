import html
import re
from dataclasses import replace

import numpy as np
import pytest

from qubo_pp.options import Options
from qubo_pp.report.charts import Timeline
from qubo_pp.report.page import report_page
from qubo_pp.results.records import QuboCheck
from qubo_pp.studies.reconfiguration.options_used import options_used
from tests import truth


def page_of(result):
    page = report_page(result, result._evidence)
    assert not re.search(r"\b(nan|inf)\b|>None<", page)
    return page


def text_of(page, section=None):
    if section:
        page = re.search(rf'<section id="{section}">.*?</section>', page, re.S)[0]
    markup = re.sub(r"<(style|script)\b.*?</\1>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(html.unescape(markup).split())


def test_the_page_has_the_losses_the_steps_and_the_three_kinds_of_figure(case33):
    page = page_of(case33)
    assert "AC loss before 202.677 kW" in text_of(page)
    assert "AC loss after 139.551 kW" in text_of(page)
    assert page.count('<tr id="step-') == 8
    assert "lower limit 0.9 pu" in text_of(page, "voltage")
    figures = text_of(page, "method")
    assert f"{case33.qubo.energy_after:.3f}" in figures
    assert f"{case33.constant_current.after_kw:.3f}" in figures
    assert "The sampler 'tree' found the answer" in figures


def test_the_page_says_what_is_proven_and_what_was_not_checked(case33):
    page = page_of(case33)
    for words in ("Proven optimal", "loses less than 139.5", "so loading was not checked"):
        assert words in text_of(page)
    assert "short-circuit currents were not checked" in text_of(page)
    assert "Restorability after a fault was not checked" in text_of(page)
    assert "not proven" not in text_of(page)
    assert "4 144.537 58.140" in text_of(page, "curve")


def test_the_page_names_the_most_loaded_element_and_the_options(ring, solve):
    net = ring()
    net.line.loc[1, ["name", "max_i_ka"]] = "Mill Road", 0.2
    result = solve(net, max_changes=2, sampler_options={"sweeps": 50}, polish=False)
    result.apply(net)
    loading = truth.run(net).res_line.loading_percent
    page = page_of(result)
    assert f"most loaded element is line 1 Mill Road , at {loading.max():.1f}%" in text_of(page)
    for option in ("--max-changes 2", "--sampler-option sweeps=50", "--no-polish", "--no-prove"):
        assert option in text_of(page, "method")


def test_options_show_no_folder_and_no_token(tmp_path):
    options = Options(plugins=[tmp_path / "a.py"], sampler=object(), sampler_options={"token": "T"})
    used = options_used(options)
    assert (used["--plugin"], used["--sampler"]) == ("a.py", "<object>")
    assert used["--sampler-option"] == "token=..."


def test_the_page_is_the_same_each_time(hostile):
    assert page_of(hostile) == page_of(hostile)


def test_flags_and_energies_stand_only_in_the_closing_section(case33):
    page = page_of(case33)
    before_it = text_of(page[page.index("<main>") : page.index('<section id="method">')])
    assert not re.search(r"--[a-z]|QUBO|\breads?\b", before_it)
    assert "--n-minus-1" in text_of(page, "method")
    assert "line 34 line 8 48.685 0.615 9" in text_of(page, "swaps")


def test_polishing_gets_the_credit_for_its_changes(case33):
    polished = replace(
        case33,
        found_by="polish",
        polish=replace(case33.polish, changes=2, ac_gain_kw=0.427),
        sampler=replace(case33.sampler, raw_open_lines=[6, 8, 13, 27, 31]),
        qubo=QuboCheck("auto", built=False),
    )
    figures = text_of(page_of(polished), "method")
    assert "2 changes to the best sample of the sampler 'tree', which saved 0.427 kW" in figures
    assert "Lines it closed 27 Lines it opened 36" in figures
    assert "was not built" in figures


def test_broken_limits_are_listed(hostile):
    page = page_of(hostile)
    assert "Limits violated" in text_of(page)
    assert text_of(page, "order").count("No added violation") == 2
    assert "≥ 0.999 pu option" in text_of(page, "violations")


def test_violations_that_no_switching_cures_stand_apart(hostile):
    first, second = (
        replace(hostile.after.violations[0], index=n, is_incurable=n == 5) for n in (5, 6)
    )
    after = replace(hostile.after, violations=[first, second])
    text = text_of(page_of(replace(hostile, after=after)), "violations").split("After")[1]
    assert text.index("bus 6") < text.index("No switching cures this one") < text.index("bus 5")


def test_long_lists_of_violations_are_cut_and_counted(hostile):
    many = replace(hostile.before, violations=hostile.before.violations[:1] * 5000)
    violations = text_of(page_of(replace(hostile, before=many)), "violations")
    assert "5,000 violations" in violations
    assert violations.count("≥") == 200 + len(hostile.after.violations)


def test_a_result_without_changes_says_so(ring, solve):
    page = page_of(solve(ring(), max_changes=0))
    assert "nothing to switch" in text_of(page, "order")


def test_a_meshed_start_is_explained(ring, solve):
    net = ring()
    net.switch["closed"] = True
    page = page_of(solve(net))
    assert "1 closed loop" in text_of(page, "grid")
    assert "no figure for today's state" in text_of(page, "method")


def test_a_start_without_an_ac_solution_shows_no_saving(ring, solve):
    result = solve(ring(load_mw=4.0))
    assert result.ac_loss_before_kw is None
    page = page_of(result)
    assert "nothing to compare with" in text_of(page)
    assert "does not converge" in text_of(page, "voltage")
    assert "Unknown" in text_of(page, "violations")


def test_a_name_that_is_not_valid_unicode_can_be_written(case33, tmp_path):
    replace(case33, grid="Netz\udcfc").write_report(tmp_path / "page.html")
    assert "<h1>Netz?</h1>" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_period_shows_energies_and_the_schedule(scheduled):
    page = page_of(scheduled)
    assert f"Energy lost after {scheduled.period.loss_after_kwh:,.1f} kWh" in text_of(page)
    assert f"saves {scheduled.schedule.saving_kwh:,.1f} kWh" in text_of(page, "schedule")
    mwh = scheduled.period.saving_mwh
    assert f"Saving in 240 h {mwh:.3f} MWh" in text_of(page)
    assert f"worth {80 * mwh:,.2f} at 80 per MWh" in text_of(page)
    for chart in ("Loss over time", "Schedule", "Saving of the schedule"):
        assert f'aria-label="{chart}"' in page


def test_a_year_is_drawn_as_daily_means_with_gaps_where_steps_failed(scheduled):
    steps = 35_040
    year = replace(
        scheduled._evidence.grid.profiles,
        hours=np.full(steps, 0.25),
        labels=tuple(map(str, range(steps))),
    )
    loss_kw = 10 + 5 * np.sin(np.arange(steps) * 2 * np.pi / 96)
    loss_kw[960:1920] = np.nan
    chart = Timeline(year).loss_chart({"today": loss_kw})
    [(_, path)] = chart.paths
    heights = [float(y) for y in re.findall(r",([\d.]+)", path)]
    assert heights == pytest.approx([chart.y(10)] * 2 * 355, abs=0.1)
    assert path.count("M") == 2


def test_the_notebook_view_is_scoped_escaped_and_needs_no_switching_order(hostile, hostile_name):
    fresh = replace(hostile)
    view = fresh._repr_html_()
    assert "switching_order" not in vars(fresh)
    assert hostile_name in text_of(view)
    assert "<script" not in view
    rules = re.search(r"<style>(.*)</style>", view, re.S)[1].strip().splitlines()
    assert all(rule.startswith(".qubo-pp-result ") for rule in rules)
