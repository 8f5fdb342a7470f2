"""What the UI shows of a table: its columns and their lineage."""

from __future__ import annotations

from typing import Any

import dagster as dg

from spoof_pipeline.runner import Step
from spoof_pipeline.schemas.table import Column, Table
from spoof_pipeline.storage.relations import shown_columns, sql_type


def _column(column: Column) -> dg.TableColumn:
    bounds = ((">=", column.low), ("<=", column.high), ("in", column.allowed))
    limits = [f"{sign} {value}" for sign, value in bounds if value is not None]
    constraints = dg.TableColumnConstraints(nullable=column.nullable, other=limits)
    return dg.TableColumn(column.name, sql_type(column.type), column.description, constraints)


def declared(table: Table, step: Step) -> dict[str, Any]:
    """The metadata of the asset's definition."""
    lineage = {}
    for column in shown_columns(table):
        sources = [source.split(".") for source in column.sources]
        if table.partitioned and column.name in ("symbol", "date"):
            sources = [[name, column.name] for name in step.inputs]
        if sources:
            lineage[column.name] = [dg.TableColumnDep(dg.AssetKey(name), part) for name, part in sources]
    return {
        "dagster/table_name": table.name,
        "dagster/column_schema": dg.TableSchema(
            list(map(_column, shown_columns(table))), dg.TableConstraints(list(table.invariants))
        ),
        "dagster/column_lineage": dg.TableColumnLineage(lineage),
    }
