"""The two commands, their files, and the executor."""

from concurrent.futures import Executor, Future
from pathlib import Path

import pandas as pd
import pytest

import qubo_pp

HOSTILE = "=1+1<script>"


class Elsewhere(Executor):
    """Is no thread pool, so each task is pickled as it would be for a process or for Dask."""

    def submit(self, task, *arguments):
        future = Future()
        future.set_result(task(*arguments))
        return future


def test_restore_writes_every_file(ring, cli):
    ring.line.loc[0, "name"] = HOSTILE
    qubo_pp.save_net(ring, "ring.json")
    files = ["--report", "r.html", "--switching-order", "o.csv", "--return-order", "b.xlsx"]
    done = cli(
        "restore",
        "ring.json",
        "--fault",
        HOSTILE,
        "--fault",
        5,
        "--output",
        "n.json",
        "--json",
        *files,
    )
    plan = done.json
    assert (done.code, plan["format_version"], plan["unserved_mw"], plan["changes"]) == (0, 1, 1, 1)
    assert plan["open_lines"] == [0, 5]
    assert qubo_pp.load_net("n.json").switch.query("not closed").index.tolist() == [0, 1, 10, 11]
    assert pd.read_csv("o.csv").stage.tolist() == ["isolate", "isolate", "supply"]
    assert pd.read_excel("b.xlsx").unserved_mw.iloc[-1] == 0
    page = Path("r.html").read_text("utf-8")
    assert HOSTILE not in page
    assert "Back to normal" in page


def test_restore_exits_with_3_if_no_plan_keeps_the_limits(ring, cli):
    ring.switch["closed"] = True
    ring.line["max_i_ka"] = 0.1
    qubo_pp.save_net(ring, "ring.json")
    done = cli("restore", "ring.json", "--fault", 0, "--max-changes", 0)
    assert done.code == 3
    assert "Limits broken" in done.out
    assert "line 4 is loaded 14" in done.err


def test_contingencies_lists_the_worst_first_with_the_expected_energy(ring, cli):
    ring.line["rate"], ring.line["hours"] = [0.1, None, 0.1, 0.1, 0.1, 0.5], 8.0
    qubo_pp.save_net(ring, "ring.json")
    columns = ["--failure-rate", "rate", "--repair-time", "hours"]
    done = cli("contingencies", "ring.json", "--output", "t.xlsx", "--report", "r.html", *columns)
    assert "4 of 5 outages can be fully restored" in done.out
    assert "4.000 MWh a year" in done.out
    assert "for want of a rate or time: line 1." in done.out
    table = pd.read_excel("t.xlsx")
    assert table.iloc[0][["table", "index", "unserved_mw", "changes"]].tolist() == ["line", 5, 1, 0]
    assert set(table.plan[1:]) == {"close line 2"}
    assert "1.000 MW stays off" in Path("r.html").read_text("utf-8")


def test_an_executor_gives_the_same_table_and_progress_is_reported(ring):
    tasks = []
    remote = qubo_pp.contingencies(ring, executor=Elsewhere(), progress=lambda *t: tasks.append(t))
    assert remote.table.equals(qubo_pp.contingencies(ring).table)
    assert ("Outages, in batches", 5, 5) in tasks
    assert remote.to_dict()["outages"][1]["close"][0]["index"] == 2


def test_a_search_that_is_stopped_says_so(ring):
    study = qubo_pp.contingencies(ring, time_limit_s=0)
    assert study.table.unserved_mw.tolist() == pytest.approx(study.table.interrupted_mw)
    assert not study.table.proven_optimal.any()
    assert "stopped before 5 outages had been searched" in study.warnings[0]
