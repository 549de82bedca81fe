import copy

import pandapower as pp
import pytest
from pandas.testing import assert_frame_equal

from qubo_pp import load_net
from qubo_pp.errors import FileError

ELEMENT_TABLES = ("bus", "line", "load", "switch", "ext_grid")


@pytest.fixture(scope="session")
def shared_ring():
    """Three buses with gapped indices, an open switch, an idle load and an umlaut."""
    net = pp.create_empty_network(name="ring")
    for index, name in ((2, "Süd"), (5, "007"), (9, "Nord")):
        pp.create_bus(net, 20, name=name, index=index, geodata=(index, 1.5))
    pp.create_ext_grid(net, 2)
    for start, end in ((2, 5), (5, 9), (9, 2)):
        pp.create_line_from_parameters(net, start, end, 2, 0.25, 0.125, 0, 0.5)
    pp.create_switch(net, 9, 1, "l", closed=False)
    pp.create_load(net, 5, 1.25, 0.5)
    pp.create_load(net, 9, 0.75, 0.25, in_service=False)
    return net


@pytest.fixture
def ring(shared_ring):
    return copy.deepcopy(shared_ring)


@pytest.fixture(scope="session")
def assert_is_ring(shared_ring):
    def check(net):
        for name in ELEMENT_TABLES:
            assert_frame_equal(net[name], shared_ring[name], check_exact=True, obj=name)

    return check


@pytest.fixture(scope="session")
def line_loss_kw():
    def solve(net):
        pp.runpp(net, numba=False)
        return 1e3 * net.res_line.pl_mw.sum()

    return solve


@pytest.fixture(scope="session")
def refusal():
    """Return why a file is refused, after checking that one line names the file."""

    def cause(path, **options):
        with pytest.raises(FileError) as raised:
            load_net(path, **options)
        message = str(raised.value)
        assert message.startswith(f"{path}: ")
        assert "\n" not in message
        return message.removeprefix(f"{path}: ")

    return cause


@pytest.fixture
def planted_marker(tmp_path, monkeypatch):
    """A marker that names an importable module. `planted` in `sys.modules` shows an import."""
    (tmp_path / "planted.py").write_text("class Controller: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    return {"_module": "planted", "_class": "Controller", "_object": '{"gain": 2}'}
