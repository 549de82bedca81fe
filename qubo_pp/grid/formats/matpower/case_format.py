"""MATPOWER's case format: its matrices and their columns."""

from __future__ import annotations

import math

REQUIRED = None
# MATPOWER's name for each input column, then its value where a table lacks it, then the other
# spellings in MATPOWER's comments and in published tables.
COLUMNS: dict[str, dict[str, tuple[float | None, str]]] = {
    "bus": {
        "BUS_I": (REQUIRED, "bus bus_id bus_no bus_num bus_number id"),
        "BUS_TYPE": (REQUIRED, "type"),
        "PD": (REQUIRED, "pd_mw"),
        "QD": (0, "qd_mvar"),
        "GS": (0, "gs_mw"),
        "BS": (0, "bs_mvar"),
        "BUS_AREA": (1, "area"),
        "VM": (1, "vm_pu"),
        "VA": (0, "va_deg va_degree va_degrees"),
        "BASE_KV": (0, "base_kv_kv"),
        "ZONE": (1, ""),
        "VMAX": (math.nan, "vmax_pu max_vm"),
        "VMIN": (math.nan, "vmin_pu min_vm"),
    },
    "gen": {
        "GEN_BUS": (REQUIRED, "bus bus_i bus_id"),
        "PG": (REQUIRED, "pg_mw"),
        "QG": (0, "qg_mvar"),
        "QMAX": (math.nan, "qmax_mvar"),
        "QMIN": (math.nan, "qmin_mvar"),
        "VG": (1, "vg_pu"),
        "MBASE": (math.nan, "mbase_mva"),
        "GEN_STATUS": (1, "status in_service"),
        "PMAX": (math.nan, "pmax_mw"),
        "PMIN": (math.nan, "pmin_mw"),
    },
    "branch": {
        "F_BUS": (REQUIRED, "from from_bus"),
        "T_BUS": (REQUIRED, "to to_bus"),
        "BR_R": (REQUIRED, "r r_pu br_r_pu"),
        "BR_X": (REQUIRED, "x x_pu br_x_pu"),
        "BR_B": (0, "b b_pu br_b_pu"),
        "RATE_A": (0, "rate_a_mva"),
        "RATE_B": (0, "rate_b_mva"),
        "RATE_C": (0, "rate_c_mva"),
        "TAP": (0, "ratio tap_ratio"),
        "SHIFT": (0, "angle shift_angle angle_deg shift_deg shift_degree"),
        "BR_STATUS": (1, "status in_service"),
    },
}
# Fields of MATPOWER and its extensions that carry power, and that pandapower would skip.
UNSUPPORTED_FIELDS = ("dcline", "bus3p", "busdc", "branch_dc", "svc", "tcsc", "ssc", "vsc")
GRID_FIELDS = ("baseMVA", *COLUMNS, *UNSUPPORTED_FIELDS)
