"""The files that `solve` and `validate` write of a result."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from qubo_pp.cli import options as o

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from qubo_pp.api.result import Result
    from qubo_pp.results.records import SwitchingStep


class ResultFiles(NamedTuple):
    """Each is None unless it is asked for."""

    output: Path | None
    report: Path | None
    switching_order: Path | None
    schedule_order: Path | None

    @classmethod
    def checked(cls, flags: Mapping[str, Any], grid: str) -> ResultFiles:
        """Fail before the work if one of them cannot be written."""
        files = cls(*(Path(flags[name]) if flags.get(name) else None for name in cls._fields))
        # A net may replace its own file, except one that can hold other sheets or tables.
        may_replace = files.output is None or files.output.suffix.lower() in (".json", ".m")
        o.check_outputs([*files[may_replace:]], [grid])
        o.check_outputs([*files], [flags["cases"]])
        o.check_tables(files.switching_order, files.schedule_order)
        return files

    @property
    def need_order(self) -> bool:
        return bool(self.report or self.switching_order)

    def write(self, result: Result, net: pandapowerNet, plugins: list[Path]) -> list[Path]:
        from qubo_pp.plugins.nets import save_net

        if self.output:  # first, so that the answer is kept whatever happens to the rest
            result.apply(net)
            save_net(net, self.output, plugins=plugins)
        if self.report:
            result.write_report(self.report)
        if self.switching_order:
            result.write_switching_order(self.switching_order)
        if self.schedule_order:
            result.write_schedule_order(self.schedule_order)
        return list(filter(None, self))


def shown_order(result: Result, is_whole: bool) -> list[SwitchingStep]:
    """Return the whole order if it is asked for or is quick, and otherwise one screen of it."""
    from qubo_pp.report.text import MOST_STEPS

    if is_whole or result._evidence.is_order_short(is_shown=False):
        return result.switching_order
    return list(islice(result.switching_steps(), MOST_STEPS + 1))
