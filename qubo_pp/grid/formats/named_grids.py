"""The example grids that come with pandapower, and SimBench's."""

from __future__ import annotations

import difflib
import inspect
import random
import re
import threading
from functools import partial
from typing import TYPE_CHECKING, Any

from qubo_pp._utils.extras import import_extra
from qubo_pp.errors import OptionError

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_KERBER = (
    *("dorfnetz", "landnetz_freileitung_1", "landnetz_freileitung_2"),
    *("landnetz_kabel_1", "landnetz_kabel_2", "vorstadtnetz_kabel_1", "vorstadtnetz_kabel_2"),
)
_KERBER_EXTREME = (
    *("dorfnetz", "dorfnetz_trafo", "landnetz_freileitung", "landnetz_freileitung_trafo"),
    *("landnetz_kabel", "landnetz_kabel_trafo", "vorstadtnetz_1", "vorstadtnetz_2"),
    *("vorstadtnetz_trafo_1", "vorstadtnetz_trafo_2"),
)

_Recipe = tuple[str, dict[str, Any]]  # a function in pandapower.networks, and its arguments
_GRIDS: dict[str, _Recipe] = {
    "case33bw": ("case33bw", {}),
    "cigre_lv": ("create_cigre_network_lv", {}),
    "cigre_mv": ("create_cigre_network_mv", {}),
    "cigre_mv_all": ("create_cigre_network_mv", {"with_der": "all"}),
    "cigre_mv_pv_wind": ("create_cigre_network_mv", {"with_der": "pv_wind"}),
    "example_multivoltage": ("example_multivoltage", {}),
    "example_simple": ("example_simple", {}),
    "ieee_european_lv": ("ieee_european_lv_asymmetric", {}),
    "lv_schutterwald": ("lv_schutterwald", {}),
    "mv_oberrhein": ("mv_oberrhein", {}),
    "mv_oberrhein_generation": ("mv_oberrhein", {"scenario": "generation"}),
    "mv_oberrhein_substations": ("mv_oberrhein", {"include_substations": True}),
    "simple_mv_open_ring_net": ("simple_mv_open_ring_net", {}),
    **{f"kerber_{kind}": (f"create_kerber_{kind}", {}) for kind in _KERBER},
    **{f"kb_extrem_{kind}": (f"kb_extrem_{kind}", {}) for kind in _KERBER_EXTREME},
}
BUILTIN_NAMES = tuple(sorted(_GRIDS))
# pandapower's function names work too, but would only clutter the list of choices.
BUILDERS: dict[str, _Recipe] = {builder: (builder, {}) for builder, _ in _GRIDS.values()} | _GRIDS
# Loose enough to catch a misspelt code. The only dots in a code come before a digit.
SIMBENCH_CODE = re.compile(r"\d-([EHML]+V[EHMLV]*|complete_data)-([\w-]|\.\d)*", re.IGNORECASE)
_BUILDING = threading.Lock()


def build(name: str) -> pandapowerNet:
    """Return a new copy of the built-in grid `name`, the same on every call."""
    from unittest.mock import patch

    import pandapower.networks

    function, arguments = BUILDERS[name]
    builder = getattr(pandapower.networks, function)
    # Some builders end with a power flow, and take no option to spare it seconds of compiling.
    runpp = partial(pandapower.runpp, numba=False)
    with _BUILDING, patch.object(inspect.getmodule(builder), "runpp", runpp, create=True):
        callers_state = random.getstate()
        random.seed(0)  # some Kerber nets draw their cable types from the global generator
        try:
            return builder(**arguments)
        finally:
            random.setstate(callers_state)


def build_simbench(code: str) -> pandapowerNet:
    """Return the grid with this code, with its time series in `net.profiles`."""
    simbench = import_extra("simbench", "simbench", f"The SimBench grid {code}")
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:  # there are hundreds, too many to list
        nearest = ", ".join(difflib.get_close_matches(code, codes, n=3, cutoff=0))
        raise OptionError(f"Unknown SimBench code '{code}'. The nearest are: {nearest}.")
    return simbench.get_simbench_net(code)
