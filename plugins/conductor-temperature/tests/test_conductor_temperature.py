import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.testing import check_loss_model


def test_keeps_the_contract():
    check_loss_model("conductor-temperature")


def test_a_line_loses_what_its_temperature_says():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2, 0.3, 0.1, 0, max_i_ka=0.2)
    pp.create_load(net, 1, 5)
    result = qubo_pp.reconfigure(
        net, loss_model="conductor-temperature", loss_model_options={"ambient_c": 30}
    )
    pp.runpp(net, numba=False)
    temperature_c = 30 + 60 * (net.res_line.loading_percent[0] / 100) ** 2
    hot_kw = 1000 * net.res_line.pl_mw[0] * (1 + 0.00403 * (temperature_c - 20))
    assert result.model.after_kw == pytest.approx(hot_kw)
