"""One day's scored cycles, and the episodes that they make. Chunking changes nothing.

An episode begins when a score reaches the threshold. It ends once none has for as long as its group has
lasted, and for `alerts.quiet_s` at least. One that goes on is cut after two spells, or after as long as its
group had lasted at its start. So a burst is reported within minutes, a standing order while it stands, and a
day's campaign in a few alerts.
"""

import heapq
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spoof_pipeline.book.traders import NOBODY, TraderNumbers
from spoof_pipeline.detection import score
from spoof_pipeline.detection.constants import C
from spoof_pipeline.detection.growing import Growing, times_of
from spoof_pipeline.detection.pressure import shapes_of, shelter
from spoof_pipeline.detection.usual import HOUR_S, TRAITS, Usual, traits_of
from spoof_pipeline.diffs import SECOND, Floats, Ints
from spoof_pipeline.settings.detection import AlertSettings

_MEMBER = 2.0  # the odds from which a cycle is listed


class Episode(NamedTuple):
    """A detected group, before it is turned into rows."""

    score: float
    terms: dict[str, float]  # the columns of `alerts` that add up to the score
    running_score: float  # the highest of its cycles in `scores`, where earlier alerts' cycles count too
    peak_time: int
    detected_time: int
    cycles: Ints  # their `cycle_id`
    by_chance: float  # see `score.chance_cycles`
    per_hour: float  # the usual rate of its pressure
    trader: str | None


def _evidence(ignored: tuple[str, ...]) -> score.Evidence:
    steadiness = np.full(len(TRAITS), 1 - C.stray / 2)
    steadiness[-1] = 0.5  # half of all hands vary their order size
    steadiness[np.isin(TRAITS, ignored)] = 0
    return score.Evidence(steadiness, "trades" not in ignored, "own-fills" not in ignored)


class Scan:
    def __init__(self, usual: Usual, settings: AlertSettings, owners: Mapping[str, str]) -> None:
        self._usual, self._settings, self._traders = usual, settings, TraderNumbers(owners)
        self._evidence, self._cycles = _evidence(settings.ignore), Growing(score.CYCLE)
        # The cycles of the episode under way that reached the threshold, each with its value in `scores`.
        self._hot: dict[int, float] = {}
        self._quiet_from = self._cut_at = 0

    @property
    def under_way_since(self) -> int | None:
        return int(self._cycles.rows["end"][min(self._hot)]) if self._hot else None

    def add(self, shapes: pa.Table, pressure: pa.Table, leans: Floats | None = None) -> Ints:
        """The next rows of `pressure`, and `cycle_shapes` that holds theirs. Give those to be scored."""
        usual, kept = self._usual, pressure["pressure"].to_numpy() >= self._usual.smallest
        pressure, first = pressure.filter(kept), len(self._cycles)
        shapes = shapes_of(pressure, shapes)
        sizes, in_auction = pressure["pressure"].to_numpy(), shapes["in_auction"].to_numpy()
        new = np.zeros(len(sizes), score.CYCLE)
        new["id"], new["owner"] = pressure["cycle_id"], self._traders.owners_of(pressure["trader"])
        new["start"], new["end"] = times_of(pressure["start_time"]), times_of(pressure["end_time"])
        new["count"], new["evidence"] = (
            pressure["repetitions"],
            np.minimum(pressure["own_fill_evidence"].to_numpy(), C.one_fill),
        )
        new["log_pressure"], new["per_hour"] = np.log(sizes), usual.per_hour(sizes, in_auction)
        new["rate"] = usual.per_hour(sizes / np.exp(C.size_width), in_auction) / HOUR_S
        new["clock"], new["traits"] = (
            usual.exposure(shapes, self._settings.ignore),
            traits_of(shapes, pressure),
        )
        new["lifts"], new["lean"] = (
            1 / usual.shares_of(new["traits"], shapes),
            0 if leans is None else leans[kept],
        )
        moved_s = pressure["standing_s"].to_numpy() - shapes["lifetime_s"].to_numpy()
        new["stood"] = np.log1p(moved_s / C.minute_s) * shelter(shapes)
        during = np.fmin(shapes["own_side_delay_s"].to_numpy(), shapes["other_side_delay_s"].to_numpy())
        new["traded"] = ~np.isnan(during) | (shapes["next_trade_s"].to_numpy() < C.reaction_s) | in_auction
        new["rate"] *= score.clustering(new, usual.examples, self._evidence.steadiness)
        self._cycles.extend(new)
        return first + np.flatnonzero(new["count"])

    def score_rows(self, lasts: Ints) -> dict[str, Any]:
        """Rows of `scores`. They count every earlier cycle, whether or not an alert has taken it."""
        cycles = self._cycles.rows
        taken, cycles["taken"] = cycles["taken"].copy(), 0
        groups = score.best_groups(cycles, lasts, self._evidence)
        cycles["taken"] = taken
        return {
            "cycle_id": cycles["id"][lasts],
            "first_cycle_id": cycles["id"][groups["first"]],
            "score": np.maximum(groups["score"], 0),
            "trader_score": pa.array(
                np.maximum(groups["own_score"], 0), mask=cycles["owner"][lasts] == NOBODY
            ),
        }

    def _best(self, last: int, evidence: score.Evidence | None = None) -> Any:
        return score.best_groups(self._cycles.rows, np.array([last]), evidence or self._evidence)[0]

    def _peel(
        self, lasts: Ints, scores: Floats, least: float, stop: int
    ) -> Iterator[tuple[Any, Ints, Floats]]:
        """The best group with its members, then the best of what is left, down to the score `least`."""
        cycles, queue = self._cycles.rows, sorted(zip((-scores).tolist(), lasts.tolist(), strict=True))
        while queue:
            _, last = heapq.heappop(queue)
            if cycles[last]["taken"] or (group := self._best(last))["score"] < least:
                continue
            if queue and group["score"] < -queue[0][0]:
                heapq.heappush(queue, (-group["score"], last))
                continue
            odds = score.member_odds(cycles, group, max(stop, last + 1), self._evidence.steadiness)
            members = group["first"] + np.flatnonzero(odds >= _MEMBER)
            odds = odds[odds >= _MEMBER] * score.closeness(cycles["end"][members])
            # Two traits astray from the typical member's more often mean a stranger.
            listed = odds >= max(_MEMBER, C.stray**2 * np.quantile(odds, 0.5, method="lower"))
            members, odds = members[listed], odds[listed]
            yield group, members, 1 - 1 / (1 + odds)
            cycles["taken"][members] = 1

    def peaks(self, scores: pa.Table, least: float) -> list[float]:
        """The scores of the alerts that a whole day would raise if the threshold were `least`."""
        high = scores.filter(scores["score"].to_numpy() >= least)
        lasts = self._cycles.rows["id"].searchsorted(high["cycle_id"].to_numpy())
        return [float(group["score"]) for group, *_ in self._peel(lasts, high["score"].to_numpy(), least, 0)]

    def episodes(self, scores: pa.Table, threshold: float, known_to: int) -> Iterator[Episode]:
        """From the next rows of `scores`, the episodes that have ended before `known_to`."""
        cycles, high = self._cycles.rows, scores.filter(scores["score"].to_numpy() >= threshold)
        places = (cycles["id"].searchsorted(high[name].to_numpy()) for name in ("cycle_id", "first_cycle_id"))
        for last, first, running in zip(*places, high["score"].to_numpy(), strict=True):
            now, lasted = int(cycles[last]["end"]), int(cycles[last]["end"] - cycles[first]["end"])
            yield from self._close_before(now, threshold)
            if self._best(last)["score"] >= threshold:  # without the cycles of earlier alerts
                if not self._hot:
                    self._quiet_from, self._cut_at = now, now + max(round(2 * C.spell_s * SECOND), lasted)
                self._hot[last] = running
                self._quiet_from = max(
                    self._quiet_from, now + max(round(self._settings.quiet_s * SECOND), lasted)
                )
        yield from self._close_before(known_to, threshold)

    def _close_before(self, now: int, threshold: float) -> Iterator[Episode]:
        if not self._hot or now <= min(self._quiet_from, self._cut_at):
            return
        cycles, hot = self._cycles.rows, np.array(list(self._hot))
        stop = int(cycles["end"].searchsorted(min(self._quiet_from, self._cut_at), "right"))
        scores = score.best_groups(cycles, hot, self._evidence)["score"]
        episodes: list[Episode] = []
        strongest: dict[tuple[str | None, float], int] = {}  # the place of each trader's best on each side
        for group, members, chances in self._peel(hot, scores, threshold, stop):
            episode = self._episode(group, members, chances)
            at = strongest.setdefault((episode.trader, cycles[group["last"]]["traits"][0]), len(episodes))
            if len(members) == 1 and at < len(episodes):  # a lone cycle joins that one
                episodes[at] = episodes[at]._replace(cycles=np.union1d(episodes[at].cycles, episode.cycles))
            else:
                episodes.append(episode)
        self._hot = {}
        yield from sorted(episodes, key=lambda episode: episode.cycles[0])

    def _episode(self, group: Any, members: Ints, chances: Floats) -> Episode:
        """The terms are what the score loses as the owner's fills, and then the trades, are left out."""
        cycles, last, ignored = self._cycles.rows, int(group["last"]), self._settings.ignore
        cycle, total = cycles[last], float(group["score"])
        nameless = float(self._best(last, _evidence((*ignored, "own-fills")))["score"])
        plain = float(self._best(last, _evidence((*ignored, "own-fills", "trades")))["score"])
        size = float(score.size_term(cycle["per_hour"]))
        terms = {
            "size_score": size,
            "repeat_score": plain - size - cycle["lean"],
            "trade_score": nameless - plain,
        }
        terms |= {"owner_score": total - nameless, "imbalance_score": float(cycle["lean"])}
        owner = self._traders.names(np.array([NOBODY if group["shared"] else cycle["owner"]]))[0].as_py()
        hot = np.intersect1d(list(self._hot), members)
        by_chance = score.chance_cycles(cycle, chances, cycles["count"][members])
        return Episode(
            total,
            terms,
            max(total, *map(self._hot.__getitem__, hot)),
            int(cycle["end"]),
            int(cycles["end"][hot[0]]),
            cycles["id"][members],
            by_chance,
            cycle["per_hour"],
            owner,
        )
