"""The checks of a whole table refuse just what pandera's schema by column refuses."""

import itertools

import pyarrow as pa
import pytest
from pandera.errors import SchemaError

from spoof_pipeline.schemas.table import BOOL, FLOAT, FLOATS, INT, TEXT, TIME, Column, InvalidTable, Table

NAN, INF = float("nan"), float("inf")
CASES = [
    (INT, {}, [1, None]),
    (INT, {"low": 1, "high": 3}, [1, 3, 0, 4, None]),
    (pa.int8(), {"low": 0, "high": 18}, [0, 18, -1, 19, None]),
    (FLOAT, {}, [0.5, INF, -INF, NAN, None]),
    (FLOAT, {"low": 0, "high": 1}, [0.0, 1.0, -1e-12, 1.5, INF, NAN, None]),
    (TEXT, {"allowed": ("buy", "sell")}, ["buy", "sell", "", "Buy", None]),
    (pa.dictionary(pa.int8(), TEXT), {"allowed": ("buy",)}, ["buy", "sell", None]),
    (TIME, {}, [1, None]),
    (BOOL, {}, [True, None]),
    (FLOATS, {}, [[1.0], [], None]),
]


@pytest.mark.parametrize("nullable", [False, True])
@pytest.mark.parametrize(("kind", "rules", "values"), CASES)
def test_both_schemas_agree(kind, rules, values, nullable):
    table = Table("made_up", "", (Column("value", kind, "", nullable, **rules),))
    for pair in itertools.product(values, repeat=2):
        rows = pa.table({"value": pa.chunked_array([pa.array([value], kind) for value in pair])})
        try:
            table.pandera.validate(rows.to_pandas())
        except SchemaError:
            with pytest.raises(InvalidTable, match="'value'"):
                table.validate(rows)
        else:
            table.validate(rows)
