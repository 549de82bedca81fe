"""Failure rates, repair times and customers, at the nodes of a grid's protection."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import counted, listing
from qubo_pp.errors import InvalidNetError, MissingDataError, NetProblem
from qubo_pp.grid.model.outage_data import (
    CUSTOMERS_COLUMN,
    FAILURES_COLUMN,
    LOAD_TABLES,
    REPAIR_COLUMN,
    column_values,
    customers_of,
    uncounted_failures,
)
from qubo_pp.grid.model.working_copy import scratch_copy

if TYPE_CHECKING:
    from qubo_pp.grid.model.grid import Grid

_FAILING_TABLES = ("line", "trafo", "trafo3w", "impedance", "bus")


class FailureData:
    """Reads the columns that the user named, or else those of the usual names.

    Attributes:
        notes: Sentences on the cells that were blank.
    """

    def __init__(
        self, grid: Grid, failure_rate: str | None, repair_time: str | None, customers: str | None
    ) -> None:
        self._grid, self._net = grid, grid.net
        self._rate_column, self._repair_column = failure_rate, repair_time
        self._customer_column = customers
        self.notes: list[str] = []

    @property
    def has_failures(self) -> bool:
        return any(self._rates.values())

    @property
    def has_customers(self) -> bool:
        return any(self._customers.values())

    def failures_per_year(self) -> np.ndarray:
        if not self.has_failures:
            column = self._rate_column or FAILURES_COLUMN
            raise MissingDataError(
                f"no line, transformer or bus has a value in the column {column}. `failure_rate` "
                "names another column, and the metric saifi-estimate needs none"
            )
        if blank := [line for line in self._net.line.index if ("line", line) not in self._rates]:
            self.notes.append(
                f"Without a failure rate, and taken never to fail: line {listing(blank)}."
            )
        self.notes += uncounted_failures(self._net, _FAILING_TABLES, self._rate_column)
        return self._at_elements(self._rates)

    def known_repair_hours(self) -> np.ndarray:
        """Return the repair times, and infinity where there is none."""
        return self._at_elements(self._repairs, np.inf)

    def repair_hours(self) -> np.ndarray:
        column = self._repair_column or REPAIR_COLUMN
        if not (hours := self._repairs):
            raise MissingDataError(f"no element has {column}. `repair_time` names another column")
        if blank := [row for row, rate in self._rates.items() if rate and row not in hours]:
            cause = "it is blank, and the element has a failure rate"
            raise InvalidNetError(
                [NetProblem(*row, column, cause) for row in blank], self._grid.name
            )
        return self._at_elements(hours)

    def line_km(self) -> np.ndarray:
        return self._at_elements({("line", i): km for i, km in self._net.line.length_km.items()})

    def customers(self) -> np.ndarray:
        if not self.has_customers:
            column = self._customer_column or CUSTOMERS_COLUMN
            raise MissingDataError(
                f"no load has a value in the column {column}. `customers` names another column"
            )
        rows = zip(self._loads["table"], self._loads["index"], strict=True)
        counts = np.array([self._customers.get(row, np.nan) for row in rows])
        if blank := int(np.isnan(counts).sum()):
            self.notes.append(
                f"Without a number of customers, and so none: {counted(blank, 'load')}."
            )
        return self._at_loads(np.nan_to_num(counts))

    @cached_property
    def customers_or_loads(self) -> tuple[np.ndarray, bool]:
        """The customers, or else the loads; and whether it is the customers."""
        try:
            return self.customers(), True
        except (MissingDataError, InvalidNetError):
            return self.load_count(), False

    def load_count(self) -> np.ndarray:
        return self._at_loads(np.ones(len(self._loads)))

    def load_mw(self) -> np.ndarray:
        """Return the load; over a period, its mean."""
        return self._at_loads(self._loads.p_mw.to_numpy())

    @cached_property
    def _rates(self) -> dict[tuple[str, int], float]:
        return self._column(_FAILING_TABLES, self._rate_column, FAILURES_COLUMN)

    @cached_property
    def _repairs(self) -> dict[tuple[str, int], float]:
        return self._column(_FAILING_TABLES, self._repair_column, REPAIR_COLUMN)

    @cached_property
    def _customers(self) -> dict[tuple[str, int], float]:
        return self._column(LOAD_TABLES, self._customer_column, CUSTOMERS_COLUMN)

    @cached_property
    def _loads(self) -> pd.DataFrame:
        net = self._net
        if self._grid.profiles is not None:
            self._grid.profiles.write_mean(net := scratch_copy(net))
        connected = customers_of(net)
        return connected[connected.table.isin(LOAD_TABLES)]

    def _column(
        self, tables: tuple[str, ...], named: str | None, usual: str
    ) -> dict[tuple[str, int], float]:
        try:
            return column_values(self._net, tables, named, usual)
        except InvalidNetError as error:
            raise InvalidNetError(error.problems, self._grid.name) from None

    def _at_elements(
        self, values: Mapping[tuple[str, int], float], otherwise: float = 0.0
    ) -> np.ndarray:
        protection = self._grid.protection
        by_node = np.full(protection.graph.node_count, otherwise)
        for table in _FAILING_TABLES:
            own = {index: value for (kind, index), value in values.items() if kind == table}
            by_node[protection.nodes(table, list(own))] = list(own.values())
        return by_node

    def _at_loads(self, values: np.ndarray) -> np.ndarray:
        protection = self._grid.protection
        nodes = protection.nodes("bus", self._loads.bus)
        return np.bincount(nodes, values, protection.graph.node_count)
