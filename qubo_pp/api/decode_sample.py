"""Decode a sample of a QUBO that was exported."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from qubo_pp.errors import OptionError
from qubo_pp.qubo.decoder import Decoded, read_description
from qubo_pp.qubo.sample_files import read_file


def decode_sample(
    description: str | os.PathLike[str] | Mapping[str, Any],
    sample: Any,
    *,
    bit_order: str | None = None,
) -> Decoded:
    """Decode a sample, or a file with one, by the .variables.json file that `export` wrote.

    `description` is that file, or its content as a dictionary. `sample` and `bit_order` are as
    for `Qubo.decode`.

    >>> import tempfile, qubo_pp
    >>> qubo = qubo_pp.build_qubo("case33bw", prune=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = qubo.export(f"{folder}/model")
    ...     decode_sample(f"{folder}/model.variables.json", qubo.encode([6, 8, 13, 31, 36]))
    Decoded(open_lines=[6, 8, 13, 31, 36], open_bus_switches=[])
    """
    if isinstance(description, Mapping):
        decoder = read_description(description, "The dictionary")
    elif isinstance(description, str | os.PathLike):
        decoder = read_description(read_file(description), os.fspath(description))
    else:
        kind = type(description).__name__
        raise OptionError(f"The description must be a path or a dictionary, not {kind}.")
    return decoder.decode(sample, bit_order)
