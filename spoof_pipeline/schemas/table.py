"""How a table is declared. One declaration gives its Arrow types, its pandera schema and its SQL view."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from spoof_pipeline.util.files import digest

TIME = pa.timestamp("ns")  # UTC
INT, FLOAT, TEXT, BOOL = pa.int64(), pa.float64(), pa.string(), pa.bool_()
FLOATS = pa.list_(FLOAT)

Rows: TypeAlias = pa.Table | pd.DataFrame | Mapping[str, Any] | list[dict[str, Any]]


class InvalidTable(Exception):
    """Rows broke their schema. That is a defect in the step that made them, so nothing is stored."""

    def __init__(self, table: str, cause: str, rows: int = 0) -> None:
        super().__init__(table, cause, rows)
        self.table, self.cause, self.rows = table, cause, rows  # the count of the rows checked together

    def __str__(self) -> str:
        return f"{self.table}: {self.cause}"


@dataclass(frozen=True)
class Column:
    name: str
    type: pa.DataType
    description: str
    nullable: bool = False
    low: float | None = None  # inclusive bounds
    high: float | None = None
    allowed: tuple[Any, ...] | None = None
    sources: tuple[str, ...] = ()  # lineage, as "table.column"
    sql: str | None = None  # only in `Table.view`: the expression over the stored columns

    def admits(self, values: pa.ChunkedArray) -> bool:
        """Whether every value is present unless it is nullable, within its bounds, and among the allowed."""
        if values.null_count and not self.nullable:
            return False
        if self.allowed is not None and not set(values.unique().to_pylist()) <= {*self.allowed, None}:
            return False
        if self.type != FLOAT and self.low is None and self.high is None:
            return True
        return all(self._admits_numbers(chunk.to_numpy(zero_copy_only=False)) for chunk in values.chunks)

    def _admits_numbers(self, numbers: np.ndarray) -> bool:
        """NaN is a missing value."""
        return not (
            (not self.nullable and np.isnan(numbers.min(initial=0)))
            or (self.low is not None and (numbers < self.low).any())
            or (self.high is not None and (numbers > self.high).any())
        )


@dataclass(frozen=True)
class Table:
    """One asset's table. The store adds `symbol` and `date`."""

    name: str
    description: str
    columns: tuple[Column, ...]
    invariants: Mapping[str, Callable[[pd.DataFrame], Any]] = field(default_factory=dict)
    per_event: bool = False  # large: a view over Parquet in the warehouse, not a native table
    view: tuple[Column, ...] | None = None  # what SQL shows, where that differs from what is stored
    partitioned: bool = True  # else one table for the whole home, without `symbol` and `date`

    @cached_property
    def arrow(self) -> pa.Schema:
        return pa.schema([(column.name, column.type) for column in self.columns])

    @cached_property
    def layout(self) -> str:
        """A short hash of the columns' names and types."""
        return digest([(column.name, str(column.type)) for column in self.columns])[:6]

    @cached_property
    def pandera(self) -> Any:
        import pandera.pandas as pr  # slow to import, and readers do not need it

        def checks(column: Column) -> list[Any]:
            rules = ((pr.Check.ge, column.low), (pr.Check.le, column.high), (pr.Check.isin, column.allowed))
            return [rule(value) for rule, value in rules if value is not None]

        return pr.DataFrameSchema(
            {c.name: pr.Column(None, checks(c), nullable=c.nullable) for c in self.columns},
            checks=[pr.Check(rule, name=name, ignore_na=False) for name, rule in self.invariants.items()],
            name=self.name,
        )

    def conform(self, rows: Rows) -> pa.Table:
        """The rows with this table's Arrow types. NaN becomes null, as does a nullable column left out."""
        if isinstance(rows, pa.Table) and rows.schema == self.arrow:
            return rows
        if isinstance(rows, list):
            rows = {name: [row.get(name) for row in rows] for name in {key for row in rows for key in row}}
        given = {name: rows[name] for name in (rows.column_names if isinstance(rows, pa.Table) else rows)}
        if unknown := set(given) - set(self.arrow.names):
            raise InvalidTable(self.name, f"unknown columns {sorted(unknown)}")
        count = max((len(values) for values in given.values() if values is not None), default=0)

        def typed(column: Column) -> Any:
            values = given.get(column.name)
            if values is None or not count:
                return pa.nulls(count, column.type)
            if not isinstance(values, pa.Array | pa.ChunkedArray):
                values = pa.array(values, from_pandas=True)
            return values if values.type == column.type else values.cast(column.type)

        return pa.table([typed(column) for column in self.columns], schema=self.arrow)

    def _pandas_type(self, kind: pa.DataType) -> Any:
        """The lists of a large table stay in Arrow, which spares making an object of each."""
        return pd.ArrowDtype(kind) if self.per_event and pa.types.is_list(kind) else None

    def validate(self, rows: Rows) -> pa.Table:
        """Conform the rows, and hold every one to the pandera schema.

        pandera spends half a millisecond on each `Column`, which is most of the time of a small day. So it
        first gets the same rules as checks of the whole table, and the schema by column only names a failure.
        """
        from pandera.errors import SchemaError

        table = self.conform(rows)
        if table.num_rows:
            frame = table.to_pandas(split_blocks=True, use_threads=False, types_mapper=self._pandas_type)
            try:
                self._whole_table_schema(table).validate(frame, inplace=True)
            except SchemaError as error:
                raise InvalidTable(self.name, self._cause(frame, error)[:1000], table.num_rows) from error
        return table

    def _whole_table_schema(self, rows: pa.Table) -> Any:
        import pandera.pandas as pr

        declared = pr.Check(
            lambda _: all(map(Column.admits, self.columns, rows.columns)), name="values are as declared"
        )
        return pr.DataFrameSchema(checks=[declared, *self.pandera.checks], name=self.name)

    def _cause(self, frame: pd.DataFrame, error: Exception) -> str:
        """pandera's words for the first column or invariant that fails, with the values."""
        from pandera.errors import SchemaError

        try:
            self.pandera.validate(frame, inplace=True)
        except SchemaError as named:
            return str(named)
        return str(error)
