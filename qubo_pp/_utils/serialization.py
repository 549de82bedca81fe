"""The JSON that commands print."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from qubo_pp import __version__

FORMAT_VERSION = 1


def stamped(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return `content` under the versions of its format and of the package."""
    return {"format_version": FORMAT_VERSION, "qubo_pp_version": __version__, **content}


def to_json(content: Any, indent: int | None = None) -> str:
    """Return `content` as JSON, with NumPy values as plain numbers and lists."""
    return json.dumps(content, indent=indent, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
