"""How well a log fits a feed: the join's counts in `FeedInfo`, their columns in `data_quality`, and words."""

from collections.abc import Mapping
from typing import Any

from spoof_pipeline.diffs import SECOND

# Values of the count `own_misfit`: why no offset of the clock was found.
FITS, OTHER_ORDERS, OTHER_PRICES, OTHER_HOURS = range(4)

_ZONE_STEP_S = 900  # time zones differ by quarters of an hour
_POOR_SHARE = 0.8
LEAST_SHARE = 0.5  # with fewer of the log's rows in the feed, no name is given
_SCALE_UNIT = 10**18  # counts are whole numbers
_COLUMNS = (
    "own_orders", "own_matched_share", "own_rows_matched_share", "own_ambiguous", "own_clock_offset_s",
    "own_orders_warning",
)  # fmt: skip
_ZONE_ADVICE = (
    "give the log again with the zone of its stamps, as in --log-timezone UTC, or correct the stamps"
)
_MISFITS = {
    OTHER_ORDERS: "its orders are not in the feed at any offset of the clock. Check that the log is of this "
    "date, instrument and venue, and if its sizes have another unit, give --log-size-scale",
    OTHER_PRICES: "its prices lie outside the feed's. Check that the log is of this date and instrument, and "
    "if its prices have another unit, give --log-price-scale",
    OTHER_HOURS: "its times lie outside the feed's, and no shift of the clock makes its orders fit. "
    f"Check that the two cover the same date and hours; if they do, {_ZONE_ADVICE}",
}


def scale_counts(price: float, size: float) -> dict[str, int]:
    """The counts that tell of scales which were inferred."""
    scales = {"own_price_scale": price, "own_size_scale": size}
    return {name: round(scale * _SCALE_UNIT) for name, scale in scales.items() if scale != 1}


def _scale_warnings(counts: Mapping[str, int]) -> list[str]:
    return [
        f"the own-order log's {what}s fit the feed's when multiplied by "
        f"{counts[f'own_{what}_scale'] / _SCALE_UNIT:g}, and were read so (--log-{what}-scale sets it)"
        for what in ("price", "size")
        if f"own_{what}_scale" in counts
    ]


def quality_columns(counts: Mapping[str, int]) -> dict[str, Any]:
    """All are null for a day without a log."""
    if "own_orders" not in counts:
        return dict.fromkeys(_COLUMNS)
    orders, misfit = counts["own_orders"], counts["own_misfit"]
    share = counts["own_matched"] / orders if orders else None
    offset = None if misfit or not orders else counts["own_offset_ns"] / SECOND
    warnings = [f"no order of the own-order log was joined: {_MISFITS[misfit]}"] if misfit else []
    if offset is not None and abs(offset) > _ZONE_STEP_S / 2:
        warnings.append(
            f"the own-order log's clock is {_lead(offset)} the feed's, so its time zone seems wrong. It was "
            f"joined at that offset; to be sure of the whole day, {_ZONE_ADVICE}"
        )
    warnings += _scale_warnings(counts)
    row_share = counts["own_rows_matched"] / counts["own_rows"] if counts.get("own_rows") else None
    if (
        not misfit
        and share is not None
        and min(share, share if row_share is None else row_share) < _POOR_SHARE
    ):
        warnings.append(_shortfall(counts, share, row_share))
    values = orders, share, row_share, counts["own_ambiguous"], offset, "; ".join(warnings) or None
    return dict(zip(_COLUMNS, values, strict=True))


def _shortfall(counts: Mapping[str, int], share: float, row_share: float | None) -> str:
    found = f"only {share:.1%} of the own-order log's orders were found whole in the feed"
    if row_share is not None:
        found += f", and {row_share:.1%} of its placings, cancels and fills"
    if counts.get("own_withheld"):
        return (
            f"no account is named, as {found}: too few to trust. Check the log's stamps, statuses and units, "
            "and leave out other venues' orders or give it the exchange's order ids"
        )
    if counts["own_orders"] - counts["own_matched"] > 2 * counts["own_ambiguous"]:
        return (
            f"{found}. The rest may have gone to other venues, or have been hidden or beyond the feed's depth"
        )
    return f"{found}. Most of the rest fit several orders: use the exchange's order ids, or finer stamps"


def summary(quality: Mapping[str, Any]) -> str:
    """One line from a row of `data_quality` that has `own_orders`."""
    parts = [f"{quality['own_orders']:,} own orders"]
    if quality["own_matched_share"] is not None:
        rows = quality.get("own_rows_matched_share")
        matched = f"{quality['own_matched_share']:.1%} matched" + (
            "" if rows is None else f" ({rows:.1%} of rows)"
        )
        parts += [matched, f"{quality['own_ambiguous']:,} ambiguous"]
    offset = quality["own_clock_offset_s"]
    return ", ".join(parts) + ("" if offset is None else f"; clock offset: {_lead(offset)} the feed")


def _lead(offset_s: float) -> str:
    size = abs(offset_s)
    amount, unit = next((size / s, unit) for s, unit in _UNITS if size >= 0.99 * s or unit == "ms")
    return f"{round(amount, 3):.3g} {unit} {'behind' if offset_s < 0 else 'ahead of'}"


_UNITS = ((3600, "h"), (60, "min"), (1, "s"), (0.001, "ms"))
