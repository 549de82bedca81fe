"""What may stand for a net, and the name under which its faults are reported."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from pandapower import pandapowerNet

from qubo_pp.errors import InvalidNetError

NetSource: TypeAlias = pandapowerNet | str | os.PathLike[str]
# pandapower saves no entry that starts with an underscore.
SOURCE_ENTRY = "_qubo_pp_source"


@contextmanager
def naming_the_source(net: pandapowerNet) -> Iterator[str]:
    """Yield the net's title, and name its file in any `InvalidNetError` within the block."""
    try:
        yield net.get(SOURCE_ENTRY) or str(net.get("name") or "net")
    except InvalidNetError as error:
        raise InvalidNetError(error.problems, net.get(SOURCE_ENTRY)) from error
