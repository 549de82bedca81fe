"""Many grids in one call."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, as_completed
from functools import partial
from typing import Any

from qubo_pp._utils.control import Progress
from qubo_pp._utils.parallel import open_executor, submit
from qubo_pp._utils.quiet import keeping_filters
from qubo_pp.api.reconfigure import reconfigure
from qubo_pp.api.result import Result
from qubo_pp.errors import OptionError, QuboPPError
from qubo_pp.grid.cases.planning import read_cases
from qubo_pp.grid.formats.sources import NetSource
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.nets import as_net, load_profiles


@keeping_filters()
def reconfigure_many(
    nets: Iterable[NetSource],
    *,
    executor: Executor | str = "processes",
    progress: Progress | None = None,
    **options: Any,
) -> list[Result | QuboPPError]:
    """Run `reconfigure` with `options` on each net, as one task of `executor` each.

    Returns an entry per net, in order: its result, or the error that it met. One bad grid does not
    lose the others. Files are read here, so workers need no access to them.

    >>> outcomes = reconfigure_many(["case33bw", "no.json"], executor="threads", prove=False)
    >>> [type(each).__name__ for each in outcomes]
    ['Result', 'FileError']
    """
    if isinstance(nets, str | os.PathLike | dict):
        raise OptionError("reconfigure_many takes a list of nets, files or names.")
    inspect.signature(reconfigure).bind(None, **options)  # a misspelt option fails once, here
    # An iterator would be used up by the first grid.
    options = {key: list(v) if isinstance(v, Iterator) else v for key, v in options.items()}
    options["plugins"] = Registry(options.get("plugins", ())).passed
    sources = list(nets)
    outcomes: dict[int, Result | QuboPPError] = {}
    with open_executor(executor or "processes", options.get("time_limit_s")) as workers:
        assert workers is not None
        futures = {}
        for position, source in enumerate(sources):
            try:
                net, own_options = _portable(source, options)
                futures[submit(workers, partial(_solve, net, own_options))] = position
            except QuboPPError as error:
                outcomes[position] = error
        try:
            for future in as_completed(futures):
                lost = future.exception()
                outcomes[futures[future]] = (
                    QuboPPError(f"The worker failed: {lost!r}") if lost else future.result()
                )
                if progress is not None:
                    progress("Grids", len(outcomes), len(sources))
        except KeyboardInterrupt:
            for future in futures:
                future.cancel()
    unfinished = QuboPPError("Interrupted before this grid was finished.")
    return [outcomes.get(position, unfinished) for position in range(len(sources))]


def _portable(source: NetSource, options: dict[str, Any]) -> tuple[NetSource, dict[str, Any]]:
    """Read what `source` and the profiles name."""
    net = as_net(source, plugins=options["plugins"])
    if isinstance(options.get("profiles"), str | os.PathLike):
        options = options | {"profiles": load_profiles(options["profiles"], net)}
    if isinstance(cases := options.get("cases"), str | os.PathLike) and cases not in (
        "auto",
        "none",
    ):
        options = options | {"cases": read_cases(cases, net)}
    return net, options


def _solve(net: NetSource, options: dict[str, Any]) -> Result | QuboPPError:
    try:
        return reconfigure(net, **options)
    except QuboPPError as error:
        return error
