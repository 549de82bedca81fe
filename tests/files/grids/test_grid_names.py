import copy
import logging
import random
import subprocess
import sys

import pandapower as pp
import pandapower.networks
import pytest

from qubo_pp import load_net, save_net
from qubo_pp.errors import MissingExtraError, OptionError
from qubo_pp.grid.formats import named_grids as builtin


def test_case33bw_has_its_published_losses(line_loss_kw):
    assert line_loss_kw(load_net("case33bw")) == pytest.approx(202.677, abs=1e-3)


def test_oberrhein_loads_quietly_with_its_scenario(capfd, caplog, recwarn):
    net = load_net("mv_oberrhein_generation")
    assert (capfd.readouterr(), caplog.records, recwarn.list) == (("", ""), [], [])
    assert logging.root.manager.disable == logging.NOTSET
    pp.runpp(net, numba=False)
    loss_kw = 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert loss_kw == pytest.approx(151.849, abs=1e-3)


def test_building_leaves_pandapower_as_it_was():
    load_net("example_simple")
    assert sys.modules[pandapower.networks.example_simple.__module__].runpp is pp.runpp


def test_every_name_has_a_builder():
    assert [f for f, _ in builtin.BUILDERS.values() if not hasattr(pandapower.networks, f)] == []


def test_random_grid_repeats_and_leaves_the_generator_alone():
    state = random.getstate()
    first = load_net("kerber_landnetz_kabel_1")
    assert random.getstate() == state
    random.random()
    assert first.line.equals(load_net("kerber_landnetz_kabel_1").line)


def test_misspelt_name_gets_a_suggestion():
    with pytest.raises(OptionError, match="Did you mean 'case33bw'"):
        load_net("case33")


def test_existing_file_wins_over_a_name(tmp_path, monkeypatch, refusal):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case33bw").write_text("notes")
    assert "unknown file type" in refusal("case33bw")


def test_simbench_code_loads_and_survives_saving(tmp_path, simbench_rural):
    net = copy.copy(simbench_rural)
    net.profiles = {name: table.head(3) for name, table in net.profiles.items()}
    save_net(net, tmp_path / "rural.json")
    again = load_net(tmp_path / "rural.json")
    assert len(again.bus) == 97
    assert again.loadcases.equals(net.loadcases)
    assert again.profiles["load"].equals(net.profiles["load"])


def test_misspelt_simbench_code_gets_suggestions():
    pytest.importorskip("simbench")
    with pytest.raises(OptionError, match="nearest are: 1-MV-rural--0-sw"):
        load_net("1-MV-rural-0-sw")


def test_simbench_code_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(MissingExtraError, match="extra 'simbench'"):
        load_net("1-MV-rural--0-sw")


def test_import_leaves_pandapower_unloaded():
    code = "import sys, qubo_pp.grid.formats.builtin; print('pandapower' in sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "False\n"
