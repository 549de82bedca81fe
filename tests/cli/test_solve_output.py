"""What `solve` prints."""

from dataclasses import replace

import pytest

import qubo_pp
from qubo_pp.report.text import print_result
from qubo_pp.results.check import Violation
from qubo_pp.results.records import CurvePoint
from tests.conftest import fresh_grid

MODEL_WORDS = ("QUBO energy", "Model loss", "Sampler tree")


@pytest.fixture(scope="module")
def result():
    return qubo_pp.reconfigure(fresh_grid("two_substations"))


def printed(capsys, result, steps=None, **options):
    print_result(result, result.switching_order if steps is None else steps, **options)
    return capsys.readouterr().out


def test_the_first_command_of_the_readme(cli):
    outcome = cli("solve", "case33bw")
    lines = outcome.out.splitlines()
    assert outcome.code == 0
    assert "202.677 -> 139.551" in lines[0]
    assert "6, 8, 13, 31, 36" in lines[1]
    assert "loses less than 139.5" in lines[-1]
    assert lines[-1].endswith("proven optimal.")
    assert "--n-minus-1" in outcome.out
    assert not any(word in outcome.out for word in (*MODEL_WORDS, "loading", "max %"))


@pytest.mark.parametrize("flags", [["--verbose"], ["--sampler", "tree"]])
def test_the_model_shows_on_request_and_for_a_chosen_method(cli, networks, flags):
    out = cli("solve", networks / "ladder.json", "--no-prove", *flags).out
    assert all(word in out for word in MODEL_WORDS)
    assert "No radial configuration" not in out


def test_the_worst_case_still_fits_a_screen(capsys, result):
    broken = [
        Violation("min_vm_pu", "bus", index, "", 0.8, 0.9, False, None, is_incurable=index > 400)
        for index in range(500)
    ]
    after = replace(result.after, violations=broken, open_lines=list(range(1000, 1400)))
    after = replace(after, open_line_names=[f"Road {line}" for line in after.open_lines])
    crowded = replace(result, after=after, notes=["A note."] * 9, warnings=["Mind."] * 2)
    pair = result.switching_order[:2]
    steps = [replace(pair[n % 2], number=n + 1, pair=n // 2) for n in range(crowded.changes)]
    curve = [CurvePoint(2 * n, 90.0 - n, 0, [], []) for n in range(13)]
    for shown, most in ((crowded, 40), (replace(crowded, savings_curve=curve), 46)):
        out = printed(capsys, shown, steps, written=["a.json", "b.html"])
        assert len(out.splitlines()) <= most
        assert "more steps" in out
        assert "no switching cures (the worst 2 of 99; --json lists all)\n  bus 401 " in out
    everything = printed(capsys, crowded, steps, verbose=True)
    assert everything.count("A note.") == 9
    assert "more steps" not in everything


def test_steps_name_the_switch_the_station_and_what_they_parallel(capsys, result):
    out, action = printed(capsys, result), result.switching_order[0].actions[0]
    [row] = [line for line in out.splitlines() if f"switch {action.index} ({action.name})" in line]
    assert action.station in row
    assert "! 1: parallels trafo 0 (West transformer) and trafo 1 (East transformer), with" in out


def test_a_gap_is_rounded_up_and_a_missing_bound_gives_its_reason(capsys, result):
    near = replace(result.certificate, gap=0.01231, is_optimal=False, remarks=["Try --prove."])
    out = printed(capsys, replace(result, certificate=near))
    assert out.endswith("The answer is within 1.24% of the best possible. Try --prove.\n")
    out = printed(capsys, replace(result, certificate=None, no_certificate_reason="No bound."))
    assert out.endswith("\nNo bound.\n")


def test_with_profiles_the_headline_is_energy_and_money(cli, networks):
    day = ["--profiles", networks / "two_substations_day", "--price-per-mwh", 80]
    command = ["solve", networks / "two_substations.json", *day]
    period = cli(*command, "--json").json["period"]
    mwh = (period["loss_before_kwh"] - period["loss_after_kwh"]) / 1000
    assert (period["saving_mwh"], period["saving_money"]) == pytest.approx((mwh, 80 * mwh))
    out = cli(*command, "--operation-cost-kwh", 1).out
    assert f"{mwh:.3f} MWh saved in 24 h" in out.splitlines()[0]
    assert f"worth {80 * mwh:.2f} at 80 per MWh" in out
    assert "Switching saves" in out


def test_a_snapshot_is_never_priced(cli, networks):
    out = cli("solve", networks / "ladder.json", "--price-per-mwh", 80, "--no-prove").out
    assert "The price is not used" in out
    assert "MWh" not in out


def test_matpower_branches_are_named_by_their_row(cli, tmp_path):
    buses = [f"{n} {3 if n == 1 else 1} {n - 1} 0 0 0 1 1 0 20 1 1.1 0.9" for n in (1, 2, 3)]
    ends = [(1, 2, 1), (2, 3, 1), (1, 3, 0)]
    branches = [f"{f} {t} 0.01 0.01 0 0 0 0 0 0 {status} -360 360" for f, t, status in ends]
    (tmp_path / "ring.m").write_text(
        f"mpc.version = '2';\nmpc.baseMVA = 10;\nmpc.bus = [{';'.join(buses)}];\n"
        f"mpc.gen = [1 0 0 9 -9 1 10 1 9 0];\nmpc.branch = [{';'.join(branches)}];\n"
    )
    out = cli("solve", "ring.m", "--no-prove").out
    assert "Open lines: 1\n  by name: branch 2\n" in out
    assert "line 2 (branch 3)" in out
