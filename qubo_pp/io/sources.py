"""From a net and the source of its profiles to a modelled `Grid`, with the reader's notes."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, TypeAlias

from pandapower import pandapowerNet

from qubo_pp.adapters.grid import Grid, model_grid
from qubo_pp.adapters.net_checks import check_net
from qubo_pp.adapters.time_steps import Profiles
from qubo_pp.errors import InvalidNetError
from qubo_pp.io.grids.finishing import NOTES_ENTRY
from qubo_pp.io.profiles import read_profiles
from qubo_pp.problem.options import Policy

NetSource: TypeAlias = pandapowerNet | str | os.PathLike[str]
# pandapower saves no entry that starts with an underscore.
SOURCE_ENTRY = "_qubo_pp_source"


def open_grid(
    net: pandapowerNet, switchable: Policy = "auto", profiles: Any = None, **modelling: Any
) -> Grid:
    """Check and model a net. `model_grid` describes the further arguments."""
    name = net.get(SOURCE_ENTRY)
    try:
        check_net(net)
        if isinstance(profiles, Profiles):
            profiles.check_fits(net)
        elif profiles is not None:
            profiles = read_profiles(profiles, net)
        title = name or str(net.get("name") or "net")
        grid = model_grid(net, title, switchable, profiles=profiles, **modelling)
        return replace(grid, notes=(*net.get(NOTES_ENTRY, ()), *grid.notes))
    except InvalidNetError as error:
        raise InvalidNetError(error.problems, name) from error
