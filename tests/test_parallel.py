import os
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import qubo_pp
from qubo_pp._utils.control import Control
from qubo_pp._utils.parallel import core_count, open_executor, submit
from qubo_pp.errors import FileError, InvalidNetError, OptionError, QuboPPError

DYING_PLUGIN = """
import os, pathlib, qubo_pp
from qubo_pp.losses import ConstantCurrent

class Dying(ConstantCurrent):
    def __init__(self, marker):
        self.marker = pathlib.Path(marker)

    def terms(self, network):
        try:
            self.marker.touch(exist_ok=False)
        except FileExistsError:
            return super().terms(network)
        os._exit(1)

@qubo_pp.hookimpl
def qubo_pp_loss_models():
    return {"dying": Dying}
"""


def comparable(result):
    return result.to_dict() | {"seconds": None}


def test_the_same_seed_gives_the_same_answer_on_any_number_of_workers():
    net = qubo_pp.generate_grid(1500)
    hurried = {"sampler_options": {"sweeps": 2, "restarts": 3}, "polish": False}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(5) as five:
        results = [
            qubo_pp.reconfigure(net, seed=3, executor=pool, **hurried) for pool in (one, five)
        ]
    assert comparable(results[0]) == comparable(results[1])


def test_a_time_limit_gives_a_checked_answer(grid):
    result = qubo_pp.reconfigure(
        grid("case33bw"), sampler_options={"sweeps": 10**6}, time_limit_s=0
    )
    assert result.status == "time_limit"
    assert (
        qubo_pp.validate(grid("case33bw"), result.open_lines).loss_kw
        == result.ac_loss_after_kw
        < 160
    )


def test_ctrl_c_gives_the_best_answer_so_far(grid):
    calls = []

    def interrupt_later(*_):
        calls.append(None)
        if len(calls) == 5:
            os.kill(os.getpid(), signal.SIGINT)

    result = qubo_pp.reconfigure(grid("case33bw"), sampler="tabu", progress=interrupt_later)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert result.status == "interrupted"
    assert result.sampler.details["calls"] <= 5
    assert result.ac_loss_after_kw < result.ac_loss_before_kw


def test_ctrl_c_ends_the_task_of_a_local_process_and_not_the_process():
    control = Control()

    def interrupted():
        signal.raise_signal(signal.SIGINT)
        return control.expired

    with open_executor("processes", catches_ctrl_c=True) as workers:
        assert submit(workers, interrupted).result()


def test_one_bad_grid_does_not_lose_the_others_in_local_processes(grid, tmp_path, monkeypatch):
    monkeypatch.setenv("QUBO_PP_THREADS", "1")  # each worker takes seconds to import pandapower
    broken = grid("ladder")
    broken.load.loc[0, "p_mw"] = np.nan
    outcomes = qubo_pp.reconfigure_many([broken, tmp_path / "none.json", grid("ladder")], seed=2)
    assert [type(outcome) for outcome in outcomes] == [InvalidNetError, FileError, qubo_pp.Result]
    assert comparable(outcomes[2]) == comparable(qubo_pp.reconfigure(grid("ladder"), seed=2))


def test_dask_gives_the_local_results_although_a_worker_is_lost(grid, tmp_path):
    (plugin := tmp_path / "dying.py").write_text(DYING_PLUGIN)
    marker = tmp_path / "died"
    dying = {
        "plugins": [plugin],
        "loss_model": "dying",
        "loss_model_options": {"marker": str(marker)},
    }
    nets = [grid("ladder"), grid("two_substations"), grid("case33bw")]
    scaling = pd.DataFrame(np.random.default_rng(0).uniform(0.3, 1, (4000, 32)))
    period = {"profiles": {"load.scaling": scaling}}
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=str(tmp_path),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        first_processes = set(client.run(os.getpid).values())
        many = qubo_pp.reconfigure_many(nets, executor=cluster.scheduler_address, **dying)
        assert first_processes - set(client.run(os.getpid).values())
        one = qubo_pp.reconfigure(nets[2], executor=cluster.scheduler_address, **period)
    assert list(map(comparable, many)) == [
        comparable(qubo_pp.reconfigure(n, **dying)) for n in nets
    ]
    assert comparable(one) == comparable(qubo_pp.reconfigure(nets[2], **period))


def test_an_unknown_executor_lists_the_choices(grid):
    with pytest.raises(OptionError, match="threads, processes"):
        qubo_pp.reconfigure(grid("ladder"), executor="cluster")


def test_the_time_limit_holds_on_a_scheduler_without_workers(grid):
    nobody = {"n_workers": 0, "processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **nobody) as cluster:
        options = {"executor": cluster.scheduler_address, "time_limit_s": 0.2, "prove": False}
        assert qubo_pp.reconfigure(grid("ladder"), **options).status == "time_limit"
        with pytest.raises(OptionError, match="has no workers"):
            qubo_pp.reconfigure_many([grid("ladder")], **options)


def test_threads_leave_the_warning_filters_as_they_were(grid):
    qubo_pp.reconfigure(grid("ladder"), prove=False)  # a first import may add filters of its own
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as threads:
        qubo_pp.reconfigure_many([grid("ladder")] * 4, executor=threads, prove=False)
    assert warnings.filters == filters


@pytest.mark.parametrize("text", [None, "def broken(", "raise ValueError('no')"])
def test_a_faulty_plugin_file_is_named_once_for_many_grids(text, grid, tmp_path):
    if text:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(QuboPPError, match=r"mine\.py"):
        qubo_pp.reconfigure_many([grid("ladder")] * 2, plugins=[tmp_path / "mine.py"])


def test_a_worker_process_uses_one_thread():
    with open_executor("processes") as workers:
        assert workers.submit(core_count).result() == 1
