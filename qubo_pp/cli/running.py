"""What every command does around its work: keep the clock, show progress and read the inputs."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from qubo_pp._utils.control import Control
from qubo_pp.cli import options as o
from qubo_pp.errors import OptionError, check_number
from qubo_pp.report import terminal

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# Importing pandapower takes seconds. It may use up no more than this share of a time limit.
_MOST_START_UP_SHARE = 0.5
# Of a time limit, so much is kept for a whole switching order, or for its first steps.
_WHOLE_ORDER_SHARE, _FIRST_STEPS_SHARE = 0.3, 0.1


class Job(NamedTuple):
    """The grid that a command names, its other flags as Python arguments, and its clock."""

    net: pandapowerNet
    arguments: dict[str, Any]
    control: Control

    @contextmanager
    def searching(self, has_whole_order: bool) -> Iterator[None]:
        """Stop a search early enough to check its switching order."""
        kept = _WHOLE_ORDER_SHARE if has_whole_order else _FIRST_STEPS_SHARE
        with self.control.share(1 - kept).running():
            yield


@contextmanager
def timed(flags: Mapping[str, Any]) -> Iterator[Control]:
    """Show progress, and let --time-limit hold for everything within."""
    started, limit_s = time.time(), flags.get("time_limit")
    check_number("time_limit_s", limit_s)
    with terminal.working() as progress:
        import qubo_pp.search.study  # noqa: F401

        started = max(started, time.time() - _MOST_START_UP_SHARE * (limit_s or 0))
        control = Control.starting(started, limit_s, progress, None)
        with control.running(catches_ctrl_c=False):
            yield control


@contextmanager
def job(flags: Mapping[str, Any], grid: str | None = None) -> Iterator[Job]:
    """Read the inputs. If the command searches, the first Ctrl-C then only ends the search."""
    with timed(flags) as control:
        arguments = o.api_arguments(flags)
        net = read_grid(grid or flags["grid"], flags)
        arguments |= _read_cases(net, flags)
        with control.running(catches_ctrl_c="time_limit" in flags):
            yield Job(net, arguments, control)


def read_grid(grid: str, flags: Mapping[str, Any]) -> pandapowerNet:
    from qubo_pp.plugins.nets import as_net

    reading = {name: flags[name] for name in ("allow_pickle", "base_mva", "decimal")}
    return as_net(grid, plugins=flags["plugins"] or [], **reading)


def _read_cases(net: pandapowerNet, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Read the files of profiles and cases here, since only a command has a decimal mark."""
    from qubo_pp.grid.cases.planning import read_cases
    from qubo_pp.plugins.nets import load_profiles

    read, decimal, date_order = dict[str, Any](), flags["decimal"], flags.get("date_order")
    if flags.get("profiles") is not None:
        read["profiles"] = load_profiles(
            flags["profiles"], net, date_order=date_order, decimal=decimal
        )
    elif date_order:
        raise OptionError("--date-order describes the files of --profiles.")
    if decimal and flags.get("cases") not in (None, "auto", "none"):
        read["cases"] = read_cases(flags["cases"], net, decimal)
    return read
