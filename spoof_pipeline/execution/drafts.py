"""Computing a step's partitions in a home, which other processes may be changing meanwhile."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from spoof_pipeline.assets.graph import PIPELINE, TABLES
from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.reviews.trail import Reviews
from spoof_pipeline.runner import Step
from spoof_pipeline.runner.inputs import inputs_of
from spoof_pipeline.schemas.detection import ALERT_ORDERS, ALERTS
from spoof_pipeline.schemas.table import InvalidTable
from spoof_pipeline.storage.freshness import Freshness
from spoof_pipeline.storage.home import Home
from spoof_pipeline.storage.store import Draft, Stamp
from spoof_pipeline.util.files import lock, read_json, write_json
from spoof_pipeline.util.versions import full_version

_ATTEMPTS = 20
_DEATHS = 2  # fewer than a pool's attempts, so that a task which only reads this day has one left
_REVIEWED = (ALERTS.name, ALERT_ORDERS.name)
Inputs = Mapping[str, Any] | None  # by table, if the caller has loaded them
Drafts = Generator[Draft, None, None]


def due_drafts(
    home: Home,
    step: Step,
    day: SymbolDay | None,
    inputs: Inputs = None,
    again: Collection[str] = (),
    run: str = "",
) -> Drafts:
    """A draft of each of the step's tables that is stale, or named in `again`. Commit each before the next.

    Drafts of stale inputs come first. Dagster cannot order a day after its reference days, because dynamic
    partitions have no such mapping, so this is what lets days run in any order and in any number of
    processes. A thread locks one step at a time, and the day only to commit, so there is no deadlock.

    `run` names the run whose workers call this, so that a day on which they keep dying can be refused.
    """
    attempts = Counter[tuple[Step, SymbolDay | None]]()
    while max(attempts.values(), default=0) < _ATTEMPTS:
        freshness = Freshness(home)
        if not again and freshness.is_current(step, day):
            return
        missing = freshness.first_stale_input(step, day)
        attempts[missing or (step, day)] += 1
        if not missing:
            if (yield from _drafts(freshness, step, day, run, inputs, again)):
                return
            continue
        maker, other = missing
        try:
            yield from _drafts(freshness, maker, other, run)
        except (UserError, InvalidTable):
            # Another day with an unusable feed fails alone, and the next takes its place as reference.
            if other == day or not Freshness(home).refusal(other):
                raise
    raise RuntimeError(f"{day or home.root}: what {step.name} reads kept changing")


def _drafts(
    freshness: Freshness,
    step: Step,
    day: SymbolDay | None,
    run: str,
    inputs: Inputs = None,
    again: Collection[str] = (),
) -> Generator[Draft, None, bool]:
    """Returns False, having drafted nothing, if a feed or a setting changed since `freshness`."""
    home, fingerprint = freshness.home, freshness.fingerprint(step, day)

    def inputs_changed() -> bool:
        return Freshness(home).fingerprint(step, day) != fingerprint

    with lock(home.day_file(day, f"{step.name}.lock")), ExitStack() as stack:
        due = {*freshness.stale_tables(step, day), *again}
        if not due:  # another process has just stored them
            return True
        inputs = inputs or inputs_of(PIPELINE.inputs(step), day, freshness)
        pieces = step.run(inputs, freshness, day, freshness.settings(day))
        try:
            with _counting_deaths(home, step, day, run):
                drafts = stack.enter_context(
                    home.store.drafting(step.outputs, day, pieces, _stamp(freshness, step, day))
                )
        except Exception as error:
            if inputs_changed():
                return False
            if day and step in PIPELINE.day_steps and isinstance(error, UserError | InvalidTable):
                note = {"fingerprint": freshness.day_fingerprint(day), "stage": step.name}
                write_json(home.day_file(day, "refused"), note | {"reason": str(error)})
            raise
        stack.enter_context(lock(home.day_file(day, "lock")))  # held by those who read several of its tables
        if inputs_changed():
            return False
        if read_json(home.day_file(day, "refused")).get("stage") == step.name:
            home.day_file(day, "refused").unlink()
        if day and not due.isdisjoint(_REVIEWED):
            Reviews(home).save_orders(day)  # by which a verdict follows its episode to a new alert
        yield from (draft for draft in drafts if draft.table.name in due)
    return True


@contextmanager
def _counting_deaths(home: Home, step: Step, day: SymbolDay | None, run: str) -> Iterator[None]:
    """Refuse a day on which workers keep dying, or it would also kill those of the days that read it."""
    if not run or step not in PIPELINE.day_steps:
        yield
        return
    begun = read_json(note := home.day_file(day, f"{step.name}.begun"))  # left behind only by a killed worker
    if begun.get(run, 0) >= _DEATHS:
        raise UserError(f"its worker process kept dying in {step.name}, perhaps for lack of memory")
    write_json(note, begun | {run: begun.get(run, 0) + 1})
    try:
        yield
    finally:
        note.unlink(missing_ok=True)


def _stamp(freshness: Freshness, step: Step, day: SymbolDay | None) -> Stamp:
    others = freshness.other_days(step, day) if day else []
    return {
        "fingerprint": freshness.fingerprint(step, day),
        "version": full_version(),
        "settings": freshness.settings(day).model_dump(mode="json", exclude={"service"}),
        "reference_dates": [str(other.date) for other in others if day and other.symbol == day.symbol],
        "related_symbols": [other.symbol for other in others if day and other.symbol != day.symbol],
        "tables": list(TABLES),
    }
