import numpy as np
import pandapower as pp
import pytest

ZERO_SEQUENCE = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}


@pytest.fixture
def ring():
    """A low-voltage ring of five lines behind a Dyn5 transformer, with loads on one phase."""
    random, net = np.random.default_rng(1), pp.create_empty_network()
    pp.create_buses(net, 6, [0.4] * 5 + [20.0])
    pp.create_ext_grid(net, 5, s_sc_max_mva=200, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_transformer_from_parameters(net, 5, 0, 0.4, 20, 0.4, 1, 4, 0.5, 0.3, 150)
    net.trafo[["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx"]] = 3.0, 1.0, 60.0, 0.2
    net.trafo[["vector_group", "si0_hv_partial"]] = "Dyn", 0.9
    for line in range(5):
        ends, km = (line, (line + 1) % 5), random.uniform(0.05, 0.2)
        pp.create_line_from_parameters(net, *ends, km, 0.2, 0.08, 0, 0.27, **ZERO_SEQUENCE)
        pp.create_switches(net, ends, [line] * 2, "l", closed=[line < 4, True])
    for bus, phase in enumerate("abca", 1):
        pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": random.uniform(0.005, 0.02)})
    return net
