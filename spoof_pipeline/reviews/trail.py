"""`reviews.jsonl`: the review trail, a line of JSON for each verdict. Nothing else in a home holds it.

A new verdict is added to a copy, which is flushed to disk and renamed into place. So a crash or a full disk
leaves the whole old trail or the whole new one, and earlier lines are never changed.

`reviewed/` holds the orders of each reviewed alert, by which its verdict finds the episode again.
"""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from spoof_pipeline.util.atomic import replacing
from spoof_pipeline.util.files import digest, file_version, lock, read_json, write_json
from spoof_pipeline.util.naming import folder_name

if TYPE_CHECKING:
    import pyarrow as pa

    from spoof_pipeline.diffs import SymbolDay
    from spoof_pipeline.reviews.verdicts import Standing
    from spoof_pipeline.schemas.reviews import Review

REVIEWS_FILE = "reviews.jsonl"
ORDERS_FOLDER = "reviewed"


class Home(Protocol):
    """What the reviews use of a home. The home's warehouse shows them, so they cannot import it."""

    root: Path
    state: Path
    changes: Any  # the journal of what the warehouse has yet to load

    @property
    def store(self) -> Any:
        """The partitions."""

    def day_file(self, day: SymbolDay, suffix: str) -> Path: ...


class Trail(NamedTuple):
    reviews: list[Review]  # oldest first. A review's number is its position here, from 1
    problems: list[str]  # lines that someone has damaged. They stay in the file
    of_alerts: dict[SymbolDay, dict[int, Review]]  # each day's reviews of alerts, by number
    stretches: dict[SymbolDay, dict[str, Review]]  # each day's, by id
    numbers: dict[str, list[int]]  # of each id's reviews


class History(NamedTuple):
    """The reviews that bear on one item."""

    reviews: list[Review]  # oldest first, with those of earlier alerts that shared its orders
    verdict: Review | None  # the one that counts
    successors: list[str]  # the other alerts that now hold its orders

    @property
    def state(self) -> str:
        return self.verdict.state if self.verdict else "open"


def _version(path: Path) -> list[int]:
    try:
        return file_version(path)
    except FileNotFoundError:
        return []


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


@lru_cache(1)
def _read(path: Path, *_version: int) -> Trail:
    from pydantic import ValidationError

    from spoof_pipeline.schemas.reviews import Review

    trail = Trail([], [], {}, {}, {})
    for number, line in enumerate(_content(path).removeprefix(codecs.BOM_UTF8).splitlines(), 1):
        try:
            if line.strip():
                trail.reviews.append(Review.model_validate_json(line))
        except ValidationError as error:
            first = error.errors()[0]
            cause = ": ".join([*map(str, first["loc"]), first["msg"]])
            trail.problems.append(f"{REVIEWS_FILE}, line {number} is not a review and is left out: {cause}")
    for number, review in enumerate(trail.reviews, 1):
        trail.numbers.setdefault(review.alert_id, []).append(number)
        if review.subject == "alert":
            trail.of_alerts.setdefault(review.day, {})[number] = review
        elif review.subject == "stretch":
            trail.stretches.setdefault(review.day, {})[review.alert_id] = review
    return trail


def _rows(path: Path) -> pa.Table | None:
    """A Parquet file with whatever columns it has. None if it is missing or damaged."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            return file.read(use_threads=False)
    except (FileNotFoundError, pa.ArrowInvalid):
        return None


def _rows_of_alert(rows: pa.Table, alert_id: str) -> pa.Table:
    return rows.filter(rows["alert_id"].to_numpy() == alert_id)


class Reviews:
    def __init__(self, home: Home) -> None:
        self.home, self.path = home, home.root / REVIEWS_FILE

    def version(self) -> list[int]:
        """Changes whenever the file does, also when it is restored from a backup."""
        return _version(self.path)

    def read(self) -> Trail:
        return _read(self.path, *self.version())

    def add(self, reviews: Sequence[Review], check: Callable[[], None] = lambda: None) -> None:
        """All of them or none. They are on disk when this returns.

        `check` may raise to refuse them. Nobody else can add a review between it and these.
        """
        aside = self.path.with_name(f".{REVIEWS_FILE}.partial")
        with lock(self.home.state / "reviews.lock"):
            check()
            self._save_orders(review for review in reviews if review.subject == "alert")
            with self.home.changes.announcing(), replacing(self.path, aside, durable=True):
                earlier = _content(self.path)
                lines = "".join(f"{review.model_dump_json()}\n" for review in reviews).encode()
                aside.write_bytes(earlier + (b"" if earlier[-1:] in (b"", b"\n") else b"\n") + lines)

    def save_orders(self, day: SymbolDay) -> None:
        """Call this before a day's alerts are replaced or removed: version 0.1 saved none with a review."""
        if self.version():
            self._save_orders(self.read().of_alerts.get(day, {}).values())

    def history(self, item_id: str, day: SymbolDay | None = None) -> History:
        """Give an alert's day too, to find the reviews that its episode had under other ids."""
        trail = self.read()
        own, standings = trail.numbers.get(item_id, []), self._standings(trail, day) if day else {}
        verdict, numbers = standings.get(item_id, (None, own))
        verdict = verdict or max(own, default=None)
        return History(
            [trail.reviews[number - 1] for number in numbers],
            trail.reviews[verdict - 1] if verdict else None,
            [other for other, (_, seen) in standings.items() if other != item_id and set(own) & set(seen)],
        )

    def rows(self) -> pa.Table:
        """The table `reviews`."""
        from spoof_pipeline.schemas.reviews import review_rows

        trail = self.read()
        carried = {
            alert_id: verdict
            for day in trail.of_alerts
            for alert_id, (verdict, _) in self._standings(trail, day).items()
            if verdict and trail.reviews[verdict - 1].alert_id != alert_id
        }
        return review_rows(trail.reviews, carried)

    def _standings(self, trail: Trail, day: SymbolDay) -> dict[str, Standing]:
        """Of the day's stored alerts. The answer is kept until they or the day's reviews change."""
        from spoof_pipeline.reviews.verdicts import Standing
        from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERTS

        if not (reviews := trail.of_alerts.get(day)):
            return {}
        paths = [self.home.store.path(table, day) for table in (ALERTS, ALERT_ORDERS)]
        given = [(number, review.alert_id, review.reviewed_time) for number, review in reviews.items()]
        key = digest([_version(path) for path in (*paths, self._orders_folder(day))], given)
        note_path = self.home.day_file(day, "verdicts")
        if (note := read_json(note_path)).get("key") != key:
            note = {"key": key, "standings": self._match(reviews, *map(_rows, paths))}
            write_json(note_path, note)
        return {alert_id: Standing(*standing) for alert_id, standing in note["standings"].items()}

    def _orders_folder(self, day: SymbolDay) -> Path:
        return self.home.root / ORDERS_FOLDER / folder_name(day.symbol) / str(day.date)

    def _orders_path(self, review: Review) -> Path:
        name = digest(review.alert_id, review.start_time, review.end_time)
        return self._orders_folder(review.day) / f"{name}.parquet"

    def _save_orders(self, reviews: Iterable[Review]) -> None:
        import pyarrow.parquet as pq

        from spoof_pipeline.schemas.detection import ALERT_ORDERS

        stored = lru_cache(1)(_rows)
        for review in sorted(reviews, key=lambda review: review.day):
            path = self._orders_path(review)
            rows = None if path.exists() else stored(self.home.store.path(ALERT_ORDERS, review.day))
            if rows is None or not len(own := _rows_of_alert(rows, review.alert_id)):
                continue
            with replacing(path) as aside:
                pq.write_table(own.replace_schema_metadata(), aside, compression="zstd")

    def _match(
        self, reviews: dict[int, Review], alerts: pa.Table | None, orders: pa.Table | None
    ) -> dict[str, Standing]:
        from spoof_pipeline.reviews.verdicts import Orders, Reviewed, standings

        if alerts is None or orders is None:
            return {}
        numbers: dict[Path, list[int]] = {}
        for number, review in reviews.items():
            numbers.setdefault(self._orders_path(review), []).append(number)
        episodes = [
            Reviewed(own, reviews[own[-1]], Orders.of(rows) if (rows := _rows(path)) else None)
            for path, own in numbers.items()
        ]
        traders = dict(zip(alerts["alert_id"].to_pylist(), alerts["trader"].to_pylist(), strict=True))
        raised = {alert_id: Orders.of(_rows_of_alert(orders, alert_id)) for alert_id in traders}
        return standings(raised, traders, episodes)
