import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from qubo_pp import load_net, save_net
from qubo_pp.errors import FileError
from qubo_pp.plugins.grid_files import check_net_path


@pytest.mark.parametrize("read", [load_net, pp.from_json])
def test_every_digit_survives(tmp_path, ring, read):
    ring.line["r_ohm_per_km"] = [1 / 3, 1.2345678901234567e-12, 0.1 + 0.2]
    ring.line["max_i_ka"] = [math.inf, math.nan, 1e300]
    ring["extra"] = pd.DataFrame(
        {"count": pd.array([1, None], dtype="Int64"), "text": ["_module", None]}, index=["a", "b"]
    )
    ring.name = "my_module"
    ring.converged = np.False_
    save_net(ring, tmp_path / "grid.json")
    net = read(str(tmp_path / "grid.json"))
    for name in ("bus", "line", "load", "switch", "trafo", "extra"):
        pd.testing.assert_frame_equal(net[name], ring[name], check_exact=True, obj=name)
    assert (net.name, net.converged) == ("my_module", False)


def test_saving_changes_neither_the_net_nor_a_second_copy(tmp_path, ring, assert_is_ring):
    save_net(ring, first := tmp_path / "first.json")
    assert_is_ring(ring)
    save_net(load_net(first), second := tmp_path / "second.JSON")
    assert second.read_bytes() == first.read_bytes()


def test_controller_survives(tmp_path, ring):
    pp.create_transformer(ring, pp.create_bus(ring, 110), 2, "25 MVA 110/20 kV")
    DiscreteTapControl(ring, 0, 0.99, 1.01)
    save_net(ring, tmp_path / "grid.json")
    controller = load_net(tmp_path / "grid.json").controller.object[0]
    assert isinstance(controller, DiscreteTapControl)
    assert controller.vm_upper_pu == 1.01


def test_failed_save_leaves_the_old_file(tmp_path, ring):
    (path := tmp_path / "grid.json").write_text("old")
    ring["by_pair"] = {(1, 2): 3}
    with pytest.raises(FileError, match="cannot write: keys must be"):
        save_net(ring, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cause"), [("grid.csv", "end the name in .json"), ("no/grid.json", "does not exist")]
)
def test_bad_target_is_refused_early(tmp_path, name, cause):
    with pytest.raises(FileError, match=cause):
        check_net_path(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "read"), [("grid.xlsx", pp.from_excel), ("grid.db", pp.from_sqlite)]
)
def test_tables_keep_every_digit_and_name(tmp_path, ring, line_loss_kw, name, read):
    pytest.importorskip("openpyxl")
    ring.line["r_ohm_per_km"] = [1 / 3, 1.2345678901234567e-3, 0.1 + 0.2]
    ring.line["max_i_ka"] = [math.inf, math.nan, 1e300]
    ring.line["name"] = ["=1+1", "007", None]
    (path := tmp_path / name).write_text("old")
    save_net(ring, path)
    net = load_net(path)
    for table in ("bus", "line", "load", "switch", "ext_grid"):
        pd.testing.assert_frame_equal(net[table], ring[table], check_exact=True, obj=table)
    assert line_loss_kw(read(str(path))) == pytest.approx(line_loss_kw(ring))
