"""Each table's blocking check, made from its pandera schema. A result counts the rows that were validated."""

from __future__ import annotations

import warnings
from typing import Any

import dagster as dg

from spoof_pipeline.execution.tasks import Checked
from spoof_pipeline.instance.partition_keys import partition_key
from spoof_pipeline.orchestration.partitions import SYMBOL_DAYS
from spoof_pipeline.schemas.table import Table

CHECK = "schema"

# Per-partition checks are a preview feature. Dagster's version is bound for that, so users need no warning.
warnings.filterwarnings("ignore", message=r".*partitions_def.* is currently in preview")


def schema_check(table: Table) -> dg.AssetCheckSpec:
    rules = ["types, ranges and missing values are as declared", *table.invariants]
    return dg.AssetCheckSpec(
        CHECK,
        asset=table.name,
        description=f"Before it is stored: {'; '.join(rules)}.",
        blocking=True,
        partitions_def=SYMBOL_DAYS if table.partitioned else None,
    )


def _fields(checked: Checked) -> dict[str, Any]:
    return {
        "asset_key": dg.AssetKey(checked.table),
        "check_name": CHECK,
        "passed": checked.problem is None,
        "description": checked.problem,
        "metadata": {"rows_checked": checked.rows},
    }


def result(checked: Checked) -> dg.AssetCheckResult:
    """Of a check that is selected, in a run of one partition."""
    return dg.AssetCheckResult(**_fields(checked))


def evaluation(checked: Checked) -> dg.AssetCheckEvaluation:
    """Of any check and partition."""
    partition = checked.day and str(partition_key(checked.day))
    return dg.AssetCheckEvaluation(**_fields(checked), partition=partition, blocking=True)
