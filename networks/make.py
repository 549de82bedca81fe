"""Write the example grids of this folder: python networks/make.py"""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import pandapower as pp
import pandas as pd

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
TRANSFORMER = "25 MVA 110/20 kV"


def two_substations() -> pp.pandapowerNet:
    """Two sources, line switches at both ends, cable charging, generation and gapped indices."""
    net = pp.create_empty_network(name="two substations")
    places = {10: (0, 1), 11: (1, 2), 12: (2, 2), 13: (3, 2), 14: (1, 0), 15: (2, 0), 16: (3, 0)}
    for bus, place in (places | {20: (4, 1)}).items():
        pp.create_bus(net, 20, name=f"Station {bus}", index=bus, geodata=place)
    for name, busbar, x in (("West", 10, -1), ("East", 20, 5)):
        infeed = pp.create_bus(net, 110, name=f"{name} 110 kV", geodata=(x, 1))
        pp.create_ext_grid(net, infeed, vm_pu=1.02)
        pp.create_transformer(net, infeed, busbar, TRANSFORMER, name=f"{name} transformer")
    routes = [
        (10, 11),
        (11, 12),
        (12, 13),
        (13, 20),
        (10, 14),
        (14, 15),
        (15, 16),
        (16, 20),
        (12, 15),
    ]
    for number, (start, end) in enumerate(routes):
        line = pp.create_line(
            net, start, end, 2 + number % 3, CABLE, f"{start}-{end}", 100 + number
        )
        is_tie = (start, end) in ((13, 20), (16, 20), (12, 15))
        pp.create_switch(net, start, line, "l", name=f"S{start}/{end}")
        pp.create_switch(net, end, line, "l", closed=not is_tie, name=f"S{end}/{start}")
    for bus, p_mw in {11: 1.2, 12: 0.8, 13: 2.0, 14: 0.9, 15: 1.5, 16: 1.1}.items():
        pp.create_load(net, bus, p_mw, 0.3 * p_mw)
    pp.create_sgen(net, 16, 1.5, name="Solar park")
    return net


def every_element() -> pp.pandapowerNet:
    """One of everything that draws or carries power, below a meshed 110 kV grid."""
    net = pp.create_empty_network(name="every element")
    high = pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, high[0], vm_pu=1.02)
    for start, end in ((0, 1), (1, 2), (2, 0)):
        pp.create_line(net, high[start], high[end], 10, "149-AL1/24-ST1A 110.0")
    mid = pp.create_buses(net, 12, 20)
    tertiary, low = pp.create_bus(net, 10), pp.create_bus(net, 0.4)
    for _ in range(2):
        pp.create_transformer(net, high[1], mid[0], TRANSFORMER)
    third = pp.create_transformer3w(net, high[2], mid[8], tertiary, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w.loc[third, "shift_mv_degree"] = 150
    pp.create_transformer(net, mid[5], low, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pp.create_switch(net, mid[0], mid[1], "b", name="Coupler")
    pp.create_switch(net, mid[4], mid[9], "b", z_ohm=0.2, name="Coupler with impedance")
    pp.create_impedance(net, mid[6], mid[10], 0.01, 0.02, sn_mva=10)
    routes = [(1, 2), (2, 3), (3, 4), (9, 5), (0, 6), (6, 7), (5, 8), (7, 8), (3, 10)]
    for number, (start, end) in enumerate(routes):
        line = pp.create_line(net, mid[start], mid[end], 2.5, CABLE, parallel=1 + (number == 0))
        pp.create_switch(net, mid[start], line, "l", closed=number < 6)
    pp.create_line(net, mid[7], mid[11], 1, CABLE)
    net.bus.loc[mid[11], "in_service"] = False

    pp.create_load(net, mid[2], 2, 0.6, scaling=0.8, const_z_p_percent=30, const_i_q_percent=40)
    pp.create_load(net, low, 0.4, 0.1)
    pp.create_load(net, tertiary, 3, 1)
    pp.create_load(net, mid[11], 0.5, name="On a bus that is out of service")
    pp.create_sgen(net, mid[3], 0.8, 0.1, scaling=0.5)
    pp.create_gen(net, tertiary, 1.0, vm_pu=1.015)
    pp.create_storage(net, mid[4], 0.5, max_e_mwh=2, q_mvar=0.1)
    pp.create_motor(net, mid[5], 0.9, cos_phi=0.85, efficiency_percent=92)
    pp.create_shunt(net, mid[9], q_mvar=-0.3, p_mw=0.01)
    pp.create_ward(net, mid[6], 0.6, 0.2, 0.2, 0.1)
    pp.create_xward(net, mid[7], 0.9, 0.3, 0.1, 0.1, r_ohm=5, x_ohm=40, vm_pu=1.0)
    pp.create_asymmetric_load(net, mid[10], p_a_mw=0.5, p_b_mw=0.3, q_c_mvar=0.2)
    pp.create_asymmetric_sgen(net, mid[10], p_a_mw=0.1)
    pp.create_dcline(net, high[1], high[2], 2, 1.0, 0.01, vm_from_pu=1.018, vm_to_pu=1.019)
    return net


def ladder() -> pp.pandapowerNet:
    """No switch table: as in the benchmark systems, ties are lines that are out of service."""
    net = pp.create_empty_network(name="ladder")
    for bus in range(7):
        pp.create_bus(net, 10, min_vm_pu=0.9, max_vm_pu=1.1)
        if bus:
            pp.create_load(net, bus, p_mw := (0.3, 0.9, 0.5, 1.2, 0.4, 0.7)[bus - 1], 0.4 * p_mw)
    pp.create_ext_grid(net, 0)
    routes = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (3, 6), (1, 4), (2, 5), (5, 6)]
    for number, (start, end) in enumerate(routes):
        length_km = 1 + 0.4 * (number * 3 % 5)
        pp.create_line_from_parameters(
            net, start, end, length_km, 0.4, 0.3, 0, 0.3, in_service=number < 6
        )
    return net


def two_substations_day() -> dict[str, pd.DataFrame]:
    """Homes on the northern feeder peak in the evening, and works on the southern by day."""
    net = two_substations()
    times = pd.date_range("2026-06-01", periods=24, freq="h", name="time")

    def bump(peak_hour: float, width_h: float) -> pd.Series:
        return pd.Series([math.exp(-(((t.hour - peak_hour) / width_h) ** 2)) for t in times], times)

    shapes = [0.3 + (bump(19, 3) if bus < 14 else bump(11, 4)) for bus in net.load.bus]
    scaling = pd.concat(shapes, axis=1, keys=net.load.index)
    return {
        "load.p_mw": (scaling * net.load.p_mw).round(3),
        "load.q_mvar": (scaling * net.load.q_mvar).round(3),
        "sgen.p_mw": (4 * bump(13, 3)).round(3).to_frame(0),
    }


GRIDS: tuple[Callable[[], pp.pandapowerNet], ...] = (two_substations, every_element, ladder)

if __name__ == "__main__":
    folder = Path(__file__).parent
    for build in GRIDS:
        pp.to_json(build(), str(folder / f"{build.__name__}.json"))
    (folder / "two_substations_day").mkdir(exist_ok=True)
    for name, frame in two_substations_day().items():
        frame.to_csv(folder / "two_substations_day" / f"{name}.csv")
