"""What `compare` returns: a row for each pair, as records, tables and a plot."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from qubo_pp._utils.extras import import_extra
from qubo_pp._utils.notebook import table_view
from qubo_pp.files.tables.writing import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTEBOOK_COLUMNS = (
    *("grid", "encoder", "sampler", "variables", "tries", "share_valid", "share_optimal"),
    *("best_loss_kw", "time_to_solution_s"),
)


class Improvement(NamedTuple):
    """The least loss that one seed had found after so many calls and seconds."""

    seed: int
    calls: int
    seconds: float
    loss_kw: float


@dataclass(frozen=True)
class Row:
    """One encoder with one sampler, on one grid.

    Attributes:
        unit: What the shares count. A "read" is one sample of the bare, whole QUBO. A "run" is a
            whole search, by windows or by a sampler that uses the problem's structure.
        share_optimal: The share that reached `reference_loss_kw`.
        reference_loss_kw: The comparison's, unless the encoder forbids that tree: then its own.
        time_to_solution_s: The time to reach it with 99% confidence; None if it never was.
        error: Why this pair does not work, or ended early.
        share_unmoved: After a `warm_start`, the share that only returned its start. These are
            valid, and never optimal or best.
        share_optimal_low: Each name that ends in low or high is an end of a 95% confidence
            interval, by Wilson's method.
        window_variables: If the runs were in windows, the size of the largest. `variables` is
            always that of the whole QUBO.
        notes: What a reader must know, such as that the sampler only models a chip.
    """

    encoder: str
    sampler: str
    variables: int | None = None
    interactions: int | None = None
    unit: str | None = None
    tries: int = 0
    share_valid: float | None = None
    share_optimal: float | None = None
    best_loss_kw: float | None = None
    reference_loss_kw: float | None = None
    seconds_per_try: float | None = None
    time_to_solution_s: float | None = None
    error: str | None = None
    warm_start: bool = False
    share_unmoved: float | None = None
    grid: str = ""
    proven_optimal: bool = False
    share_valid_low: float | None = None
    share_valid_high: float | None = None
    share_optimal_low: float | None = None
    share_optimal_high: float | None = None
    time_to_solution_low_s: float | None = None
    time_to_solution_high_s: float | None = None
    window_variables: int | None = None
    notes: tuple[str, ...] = ()
    history: tuple[Improvement, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Comparison:
    """`reference_loss_kw` is the optimum of the loss model if `proven_optimal`, else the best seen.

    With several grids it is None, and each row has its own. `is_proven` is an earlier name.
    """

    grid: str
    loss_model: str
    pruned: bool
    reference_loss_kw: float | None
    is_proven: bool
    rows: list[Row]
    objective: str = "loss"
    proven_optimal: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "proven_optimal", self.is_proven)

    @property
    def warnings(self) -> list[str]:
        """Why each pair that failed did so."""
        return [f"{row.encoder} with {row.sampler}: {row.error}" for row in self.rows if row.error]

    @property
    def notes(self) -> list[str]:
        """Each note of the rows, once."""
        return list(dict.fromkeys(note for row in self.rows for note in row.notes))

    @property
    def table(self) -> pd.DataFrame:
        """The rows, without their history."""
        names = ["grid", *(f.name for f in fields(Row) if f.name not in ("grid", "history"))]
        rows = [vars(row) | {"notes": " ".join(row.notes)} for row in self.rows]
        return pd.DataFrame(rows, columns=names)

    @property
    def history(self) -> pd.DataFrame:
        """The best loss against calls and time: a row for each improvement, and each seed's end."""
        steps = [(r.grid, r.encoder, r.sampler, *step) for r in self.rows for step in r.history]
        return pd.DataFrame(steps, columns=["grid", "encoder", "sampler", *Improvement._fields])

    def _repr_html_(self) -> str:
        table = self.table[list(_NOTEBOOK_COLUMNS)]
        return table_view(f"Raw samples on {self.grid}", table, self.warnings, self.notes)

    def write_table(self, path: str | os.PathLike[str]) -> None:
        """Write `table` as a workbook if the name ends in .xlsx, and else as CSV."""
        # Counts stay whole numbers beside a blank.
        table = self.table.convert_dtypes().astype(object).replace({pd.NA: None})
        write_table(path, list(table), table.itertuples(index=False, name=None), "Comparison")

    def plot(self) -> Figure:
        """Draw `history` for each grid, with a line per seed. Needs the extra 'plot'."""
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting a comparison")
        grids = list(dict.fromkeys(row.grid for row in self.rows))
        size = (11, 0.5 + 3.5 * len(grids))
        with pyplot.rc_context({"text.parse_math": False}):
            figure, panels = pyplot.subplots(
                len(grids), 2, figsize=size, sharey="row", squeeze=False, layout="constrained"
            )
            for grid, (by_calls, by_time) in zip(grids, panels, strict=True):
                for number, row in enumerate(row for row in self.rows if row.grid == grid):
                    label = f"{row.encoder}, {row.sampler}"
                    label += ", in windows" if row.window_variables else ""
                    style = {"color": f"C{number}", "marker": ".xs"[number // 10 % 3]}
                    by_time.plot([], label=label + ": nothing valid" * (not row.history), **style)
                    for _, steps in groupby(row.history, lambda step: step.seed):
                        _, calls, seconds, losses_kw = zip(*steps, strict=True)
                        by_calls.step(calls, losses_kw, where="post", **style)
                        by_time.step(seconds, losses_kw, where="post", **style)
                by_calls.set(title=grid, xlabel="calls", ylabel="best loss in the model (kW)")
                by_time.set(xlabel="seconds")
                by_time.legend(fontsize="small")
            figure.supxlabel("\n".join(self.notes), fontsize="small")
        return figure
