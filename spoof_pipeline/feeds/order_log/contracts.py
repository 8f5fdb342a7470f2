"""The symbol of a future or an option, where a log gives its root and its terms apart."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spoof_pipeline.feeds.order_log.layout import TERMS

# Symbols that hold their maturity already, as ESH4, IF2403 and BTC-29MAR24 do; and their strike.
_DATED = (
    r"(?i)^\w+[FGHJKMNQUVXZ]\d\d?($|[- ])|[A-Z].*\d{4}|\d(JAN|FEB|MAR|APR|MAY|JU[NL]|AUG|SEP|OCT|NOV|DEC)"
)
_STRUCK = r"(?i)\d[- ]?[CP][- ]?\d|\d[- ]?[CP]E?$"


def _joined(*parts: pa.Array) -> pa.Array:
    """With spaces, and without the parts that are null."""
    whole = parts[0]
    for part in parts[1:]:
        whole = pc.coalesce(pc.binary_join_element_wise(whole, part, " "), whole, part)
    return whole


def with_terms(symbol: pa.Array, columns: Mapping[str, Any]) -> pa.Array:
    """Such as `6E 202403`, or `SPY 20240315 1 510` with the maturity, put or call, and the strike."""
    if not any(columns[field].lengths.any() for field in TERMS if field in columns):
        return symbol
    absent = pa.nulls(len(symbol), pa.string())
    month, day, date, right, strike = (columns[f].strings() if f in columns else absent for f in TERMS)
    month, date, strike = (
        pc.if_else(pc.match_substring_regex(term, r"^0+([.,]0*)?$"), absent, term)
        for term in (month, date, strike)
    )
    month = pc.coalesce(pc.binary_join_element_wise(month, pc.utf8_lpad(day, 2, "0"), ""), month)
    date = pc.if_else(pc.equal(date, month).fill_null(False), absent, date)
    maturity, terms = _joined(month, date), pc.if_else(strike.is_valid(), _joined(right, strike), absent)
    is_dated, is_struck = (pc.match_substring_regex(symbol, pattern) for pattern in (_DATED, _STRUCK))
    # Options of several maturities may have one future as their symbol.
    is_whole = pc.or_(is_struck, pc.and_(is_dated, strike.is_null()))
    return pc.if_else(is_whole, symbol, _joined(symbol, maturity, terms))


def without_date(symbol: str) -> str:
    """Without a maturity's date that follows its month."""
    return re.sub(r"(?<= \d{6}) \d{8}\b", "", symbol)
