import pandapower as pp
import pytest

from qubo_pp.plugins.nets import load_profiles


@pytest.fixture(scope="module")
def net():
    """Loads 0, 1 and 7 and sgen 0. Tests that change it take a copy."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, vn_kv=20)
    for index in (0, 1, 7):
        pp.create_load(net, bus, p_mw=2.0, q_mvar=0.5, index=index)
    pp.create_sgen(net, bus, p_mw=4.0)
    return net


@pytest.fixture
def read(tmp_path, net):
    """Write load.p_mw.csv and any other files, then load the folder."""

    def read(content, others=None, **options):
        for name, text in {"load.p_mw.csv": content, **(others or {})}.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_profiles(tmp_path, net, **options)

    return read
