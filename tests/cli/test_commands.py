import math
import signal
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.api.compare import time_to_solution_s
from qubo_pp.studies.switching.order import ExchangeOrder
from tests import truth
from tests.conftest import fresh_grid
from tests.qubo.test_qubo import lattice


@pytest.fixture(scope="module")
def case33_file(tmp_path_factory):
    """It reads several times faster than the built-in grid is built."""
    qubo_pp.save_net(
        fresh_grid("case33bw"), path := tmp_path_factory.mktemp("grid") / "case33.json"
    )
    return path


def test_solve_writes_the_net_the_report_and_the_order(cli, networks, tmp_path):
    files = ["--output", "out.json", "--report", "out.html", "--switching-order", "out.csv"]
    content = cli("solve", networks / "two_substations.json", "--json", *files).json
    before, after = pp.from_json(str(networks / "two_substations.json")), pp.from_json("out.json")
    assert content["ac_loss_after_kw"] == pytest.approx(truth.loss_kw(truth.run(after)))
    assert content["ac_loss_before_kw"] == pytest.approx(truth.loss_kw(truth.run(before)))
    assert content["open_lines"] == sorted(after.switch.element[~after.switch.closed])
    assert after.switch.drop(columns="closed").equals(before.switch.drop(columns="closed"))
    assert (
        len(content["switching_order"]) == len((tmp_path / "out.csv").read_text().splitlines()) - 1
    )
    assert str(networks) not in (tmp_path / "out.html").read_text()


def test_only_a_limit_that_was_asked_for_changes_the_exit_code(cli, grid):
    net = grid("ladder")
    net.bus["min_vm_pu"] = 0.99
    qubo_pp.save_net(net, "strict.json")
    own = cli("solve", "strict.json", "--json")
    assert (own.code, own.json["status"]) == (0, "limits_violated")
    asked = cli("solve", "strict.json", "--min-vm-pu", 0.99)
    assert asked.code == 3
    assert "Violations after" in asked.out
    assert "asked for is not met" in asked.err


def test_many_grids_report_the_bad_one_and_write_the_rest(cli, networks, tmp_path):
    arguments = ["solve", "gone.json", networks / "ladder.json", "--executor", "threads"]
    outcome = cli(*arguments, "--output", "solved", "--json")
    assert outcome.code == 1
    assert "does not exist" in outcome.json["results"][0]["error"]
    assert qubo_pp.validate(tmp_path / "solved" / "ladder.json").open_lines == [5, 6, 7]
    assert "5, 6, 7" in cli(*arguments).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "nan.json"], "nan.json: table load, index 1, column p_mw"),
        (["solve", "case33"], "Did you mean 'case33bw'"),
        (
            ["solve", "ladder.json", "--keep-open", "1;2"],
            "keep-open: the net has no line named '1;2'",
        ),
        (["solve", "ladder.json", "--sampler-option", "x"], "KEY=VALUE"),
        (["solve", "ladder.json", "--output", "no/out.json"], "does not exist"),
        (["solve", "ladder.json", "--report", "ladder.json"], "also an input"),
        (["solve", "kept.xlsx", "--output", "kept.xlsx"], "also an input"),
        (["solve", "ladder.json", "--switching-order", "order.xls"], ".xlsx or .csv"),
        (["solve", "ladder.json", "--plugin", "broken.py"], "broken.py is not used"),
        (["decode", "ladder.json", "nan.json"], "not the .variables.json"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(cli, arguments, cause, grid, tmp_path):
    net = grid("ladder")
    qubo_pp.save_net(net, "ladder.json")
    net.load.loc[1, "p_mw"] = np.nan
    qubo_pp.save_net(net, "nan.json")
    (tmp_path / "broken.py").write_text("def (")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = cli(*arguments)
    assert (outcome.code, outcome.out) == (1, "")
    assert cause in outcome.err
    assert len(outcome.err.splitlines()) == 1
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_names_are_not_read_as_markup_or_escape_codes(cli, grid):
    net = grid("two_substations")
    net.switch["name"] = "[/bold]\x1b[2J"
    qubo_pp.save_net(net, "named.json")
    printed = cli("solve", "named.json").out
    assert "[/bold]" in printed
    assert "\x1b" not in printed


def test_validate(cli, case33_file):
    assert cli("validate", case33_file, "--open-lines", "6,8,13,31,36", "--json").json["ok"]
    meshed = cli("validate", case33_file, "--open-lines", "6,8")
    assert (meshed.code, "3 loops closed" in meshed.out) == (1, True)
    assert cli("validate", case33_file, "--min-vm-pu", 0.95).code == 3


def test_a_proposal_is_set_beside_today_and_written_like_an_answer(cli, networks, tmp_path):
    files = ["--output", "new.json", "--report", "new.html", "--switching-order", "order.csv"]
    outcome = cli("validate", networks / "ladder.json", "--open-lines", "5,6,7", *files)
    assert outcome.code == 0
    assert all(word in outcome.out for word in ("before", "after", "Switching order"))
    assert qubo_pp.validate(tmp_path / "new.json").open_lines == [5, 6, 7]
    meshed = cli("validate", networks / "ladder.json", "--open-lines", "5", "--output", "no.json")
    assert (meshed.code, (tmp_path / "no.json").exists()) == (1, False)
    assert all(word in meshed.out for word in ("not radial", "today", "proposal"))


def test_cases_from_a_file_reach_every_command(cli, networks, tmp_path):
    (tmp_path / "cases.csv").write_text("case;load\npeak;1,2\n")
    for command, *more in (
        ["solve"],
        ["validate"],
        ["restore", "--fault", "102"],
        ["contingencies"],
        ["capacity", "--bus", "14", "--power-mw", "1", "--max-vm-pu", "1.05"],
    ):
        outcome = cli(command, networks / "two_substations.json", "--cases", "cases.csv", *more)
        assert (outcome.code, "peak" in outcome.out) == (0, True), outcome


def test_the_first_ctrl_c_while_the_order_is_checked_keeps_the_answer(cli, monkeypatch, tmp_path):
    def interrupted(self):
        signal.raise_signal(signal.SIGINT)
        return steps(self)

    steps = ExchangeOrder.steps
    monkeypatch.setattr(ExchangeOrder, "steps", interrupted)
    outcome = cli("solve", "case33bw", "--no-prove", "--output", "new.json", "--report", "new.html")
    assert (outcome.code, (tmp_path / "new.html").exists()) == (0, True)
    assert qubo_pp.validate(tmp_path / "new.json").open_lines == [6, 8, 13, 31, 36]


def test_help_lists_the_common_flags_first_and_the_rest_by_task(cli):
    text = cli("solve", "--help").out
    places = [text.index(word) for word in ("--output", "Limits:", "--min-vm-pu", "--encoder ")]
    assert places == sorted(places)


def test_inspect_prints_tables_and_estimates_what_is_too_large(cli, case33_file):
    assert "Spanning trees: 50,751" in cli("inspect", case33_file, "--encoder", "paper").out
    assert cli("inspect", case33_file, "--prune", "--json").json["variables_by_class"] == {"w": 95}
    qubo_pp.save_net(lattice(25), "large.json")
    assert "up to" in cli("inspect", "large.json").out
    assert "windows" in cli("export", "large.json").err


def test_export_then_decode_and_validate(cli, case33_file, tmp_path):
    files = cli("export", case33_file, "--output", "model.lp", "--json").json["files"]
    assert files == ["model.bqm", "model.lp", "model.variables.json"]
    sample = qubo_pp.build_qubo(case33_file).encode([6, 8, 13, 31, 36])
    (tmp_path / "found.sol").write_text("\n".join(f"{k} 1" for k, v in sample.items() if v))
    checked = cli("decode", files[2], "found.sol", "--grid", case33_file, "--json").json
    assert checked["loss_kw"] == pytest.approx(139.551, abs=1e-3)


def test_compare_reports_poor_and_failing_pairs_too(cli, networks, monkeypatch):
    options = ["--samplers", "sa,tree", "--encoders", "paper,mesh", "--seconds-per-seed", 0]
    table = cli("compare", networks / "ladder.json", *options, "--seeds", 2, "--json").json
    rows = {(row["encoder"], row["sampler"]): row for row in table["rows"]}
    assert table["is_proven"]
    assert (rows["paper", "sa"]["unit"], rows["paper", "sa"]["tries"]) == ("read", 60)
    assert rows["paper", "sa"]["share_valid"] < rows["mesh", "sa"]["share_valid"]
    assert rows["mesh", "tree"]["share_optimal"] == 1
    qubo_pp.save_net(lattice(6), "large.json")
    monkeypatch.setattr("qubo_pp.api.compare._PROOF_SECONDS", 0.1)
    assert (
        "would have to price"
        in cli("compare", "large.json", "--samplers", "exhaustive", "--encoders", "mesh").out
    )


def test_time_to_solution():
    assert time_to_solution_s(0.5, 2.0) == pytest.approx(2 * math.log2(100))
    assert (time_to_solution_s(1, 2.0), time_to_solution_s(0, 2.0)) == (2.0, None)


def test_plugins_lists_kind_package_options_and_faults(cli, tmp_path):
    (tmp_path / "broken.py").write_text("import not_there")
    listed = cli("plugins", "--plugin", "broken.py", "--json").json
    (sa,) = (entry for entry in listed["plugins"] if entry["name"] == "sa")
    assert (sa["kind"], sa["package"], sa["options"]["num_reads"]) == ("sampler", "qubo-pp", 30)
    assert "broken.py" in listed["faults"][0]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qubo_pp", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandapower", "numba", "dimod"}


def test_a_repeated_switchable_adds_to_the_earlier_one(cli, case33_file):
    fixed = cli("solve", case33_file, "--switchable", 32, "--no-prove", "--json").json
    both = cli("solve", case33_file, "--switchable", 32, "--switchable", 6, "--no-prove", "--json")
    assert (fixed["changes"], both.json["open_lines"]) == (0, [6, 33, 34, 35, 36])


def test_validate_takes_profiles(cli, networks):
    grid, day = networks / "two_substations.json", networks / "two_substations_day"
    checked = cli("validate", grid, "--profiles", day, "--json").json
    solved = cli("solve", grid, "--profiles", day, "--json").json
    assert checked["loss_kw"] == pytest.approx(solved["ac_loss_before_kw"])
    assert checked["loss_kw"] != pytest.approx(cli("validate", grid, "--json").json["loss_kw"])


def test_compare_labels_its_rows_and_writes_a_table_and_a_plot(cli, networks, tmp_path):
    pairs = ["--encoders", "weak=winding,auto", "--samplers", "simulated-qpu", "--seeds", 1]
    options = ["--encoder-option", "weak.penalty_factor=0.5", "--sampler-option", "size=4"]
    files = ["--output", "rows.csv", "--plot", "loss.svg", "--seconds-per-seed", 0.1]
    out = cli("compare", networks / "ladder.json", *pairs, *options, *files).out
    for words in ("exchanges", "in windows", "0.5 times the safe one", "classical model"):
        assert words in out
        assert words in (tmp_path / "loss.svg").read_text()
    assert "classical model" in (tmp_path / "rows.csv").read_text()
