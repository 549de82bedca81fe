"""How a result shows itself in a notebook: a headline, a table and its remarks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

_MOST_ROWS = 20


def table_view(
    headline: str,
    table: pd.DataFrame | Mapping[str, object],
    warnings: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> str:
    """Return HTML in which all text stays text. A mapping becomes a row for each entry."""
    has_header = isinstance(table, pd.DataFrame)
    frame = table if isinstance(table, pd.DataFrame) else pd.Series(table, dtype=object).to_frame()
    parts = [f"<p><b>{escape(headline)}</b></p>"]
    parts.append(frame.to_html(max_rows=_MOST_ROWS, na_rep="", border=0, header=has_header))
    parts += [f"<p><b>Warning.</b> {escape(text)}</p>" for text in warnings]
    if listed := "".join(f"<div>{escape(text)}</div>" for text in notes):
        parts.append(f"<details><summary>Notes</summary>{listed}</details>")
    return f"<div>{''.join(parts)}</div>"
