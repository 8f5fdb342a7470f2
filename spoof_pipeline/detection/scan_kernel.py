"""The compiled scan over groups of cycles. `scan.Scan` owns its arrays.

A group is the cycles of one box from some earlier cycle up to the latest; or those among them with the latest
one's order size; or those of its owner at one level of rarity. docs/alerts.md gives the formulas.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spoof_pipeline.compiled import kernel, part, record
from spoof_pipeline.diffs import Floats, Ints

NONE = -1
BY_BOX, BY_SIZE, BY_TRADER = range(3)
LEVELS_PER_HOUR = (1.0, 4.0, 16.0, 100.0, math.inf)  # a trader's cycles are taken at each of these rarities
LEVELS = len(LEVELS_PER_HOUR)
MOST_OF_ONE_SIZE = 64  # earlier cycles of a cycle's order size that are looked at

# `clock` and `exposure` are seconds of trading so far, as they passed and weighted by activity. `lead` is a
# standing cycle's life. `same_size` and `same_owner` are the last such cycles before it. `taken` is the
# number of the alert that it is in, or 0. `bound` is at least the score of its best group, as cycles are
# taken away.
CYCLE = np.dtype(
    [
        *record(
            "time mask counts legs owner level same_size same_owner taken filled saw_trade best_count"
        ).descr,
        *record("", "clock exposure lead order_size size_share log_ratio chance lean bound").descr,
        *record("", "score trader_score").descr,
        ("tested", np.float64, LEVELS),  # named cycles an hour at each level so far
    ]
)
# `box` is a level for a trader's group. Its window runs from cycle `first` to cycle `last`.
# `owned` says that its score rests on the fills of the last one's owner.
# Of two groups with one score, that with the lower `rank` is kept.
GROUP = record("by box first last count owned rank", "score expected")
# The search of one box. Its `entries` end before `stop` in the pool, and the window has `count` of them.
SEARCH = record("stop entries count first", "length expected")


class Lists(NamedTuple):
    """Each box's cycles in order, as a stretch of one pool. A standing cycle has an entry for each count."""

    starts: Ints
    lengths: Ints
    rooms: Ints
    cursors: Ints
    last_clock: Floats
    used: Ints  # of the pool


class Boxes(NamedTuple):
    shape: Ints
    bits: Ints
    any_trades: int  # the bit of the boxes within which one size is looked for
    weights: Floats
    priors: Floats
    counts: Floats  # in the reference period
    sidebands: Floats
    scratch: Ints  # for a cycle's boxes
    twins: Ints  # for the places and masks of the cycles of its order size
    searches: np.ndarray  # for a SEARCH in each of its boxes
    going: Ints  # for the places of those that have not ended


class Terms(NamedTuple):
    """A trader's evidence t becomes the score `trader_offset + trader_slope * t`."""

    reference_s: float
    in_sample: bool
    shortest_s: float
    spacing_s: float
    sideband_weight: float
    excess: float
    by_box: bool
    by_size: bool
    trader_offset: float
    trader_slope: float  # 0 leaves traders out


@part
def boxes_of(mask: int, boxes: Boxes) -> int:
    """Write the boxes that a mask lies in to the scratch array, and count them."""
    out, count, bit = boxes.scratch, 1, 0
    out[0] = 0
    for bands in boxes.shape:
        before, first = count, NONE
        for band in range(bands):
            if mask >> (bit + band) & 1:
                if first == NONE:
                    first = band
                else:
                    for at in range(before):
                        out[count + at] = out[at] * bands + band
                    count += before
        if first == NONE:
            return 0
        for at in range(before):
            out[at] = out[at] * bands + first
        bit += bands
    return count


@kernel
def enter(
    cycles: np.ndarray, start: int, boxes: Boxes, lists: Lists, pool: np.ndarray, spacing_s: float
) -> int:
    """Add the cycles from `start` on to their boxes' lists. If the pool is full, say where to resume."""
    for at in range(start, len(cycles)):
        cycle = cycles[at]
        for place in range(boxes_of(cycle["mask"], boxes)):
            box = boxes.scratch[place]
            length = lists.lengths[box]
            if cycle["clock"] - lists.last_clock[box] < spacing_s and cycle["counts"] == 1:
                continue
            if at == start and length and pool[lists.starts[box] + length - 1] == at:
                continue
            if length + cycle["counts"] > lists.rooms[box]:
                room, used = 2 * (length + cycle["counts"]), lists.used[0]
                if used + room > len(pool):
                    return at
                for entry in range(length):
                    pool[used + entry] = pool[lists.starts[box] + entry]
                lists.starts[box], lists.rooms[box], lists.used[0] = used, room, used + room
            for entry in range(cycle["counts"]):
                pool[lists.starts[box] + length + entry] = at
            lists.lengths[box], lists.last_clock[box] = length + cycle["counts"], cycle["clock"]
    return len(cycles)


@kernel
def take_out(cycles: np.ndarray, members: Ints, boxes: Boxes, lists: Lists, pool: np.ndarray) -> None:
    """Remove these cycles, which are in order and marked as taken, from the lists."""
    done = np.zeros(len(boxes.bits), np.bool_)
    for at in members:
        for place in range(boxes_of(cycles[at]["mask"], boxes)):
            box, kept = boxes.scratch[place], 0
            if not done[box]:
                start, done[box] = lists.starts[box], True
                for entry in range(start, start + lists.lengths[box]):
                    if not (members[0] <= pool[entry] <= members[-1] and cycles[pool[entry]]["taken"]):
                        pool[start + kept], kept = pool[entry], kept + 1
                lists.lengths[box] = kept


@part
def window_s(first: Any, last: Any, terms: Terms) -> float:
    """A window's length in seconds of usual trading. A quiet or a brief one counts as a usual one."""
    length = max(last["exposure"] - first["exposure"], last["clock"] - first["clock"])
    return max(length + first["lead"], terms.shortest_s)


@part
def expected_count(boxes: Boxes, box: int, count: int, length: float, share: float, terms: Terms) -> float:
    """The usual count of a box in a window, from the reference period outside that window.

    With the `share` of one order size, the box's cycles of other sizes stand for what is outside.
    """
    whole = terms.reference_s
    outside = max(boxes.counts[box] - count * terms.in_sample, 0)
    if terms.in_sample:
        length = min(length, whole)
    if share:
        return share * length * (max(outside, boxes.sidebands[box]) + 0.5) / whole
    rest = whole - length * terms.in_sample + terms.sideband_weight * whole
    return length * ((outside + terms.sideband_weight * boxes.sidebands[box]) / rest + 0.5 / whole)


@part
def _offer(
    group: Any, by: int, place: int, first: int, count: int, expected: float, boxes: Boxes, terms: Terms
) -> None:
    """Keep the better of the group and this one, whose box is at `place` in the scratch array.

    The log10 likelihood ratio is that of a geometric law for the cycles after the first: a Poisson count
    whose rate is itself exponential, since ordinary cycles come in bursts.
    """
    others = count - 1
    if others < terms.excess * expected:
        return
    ratio = others * math.log10(others / expected) - count * math.log10(count / (1 + expected))
    box, rank = boxes.scratch[place], 2 * place + by
    score = boxes.weights[box] * ratio + boxes.priors[box]
    if score > group["score"] or (score == group["score"] and rank < group["rank"]):
        group["by"], group["box"], group["first"], group["count"] = by, box, first, count
        group["score"], group["expected"], group["rank"] = score, expected, rank


@part
def _end_of_entries(lists: Lists, pool: np.ndarray, box: int, at: int) -> int:
    """Where a box's entries for later cycles begin. The last answer is mostly near."""
    start, length = lists.starts[box], lists.lengths[box]
    place = min(lists.cursors[box], length)
    while place < length and pool[start + place] <= at:
        place += 1
    while place > 0 and pool[start + place - 1] > at:
        place -= 1
    lists.cursors[box] = place
    return start + place


@part
def _scan_boxes(
    cycles: np.ndarray,
    at: int,
    held: int,
    boxes: Boxes,
    lists: Lists,
    pool: np.ndarray,
    terms: Terms,
    group: Any,
) -> None:
    """Windows of 2, 3, 4, 5, 7, 9... cycles, and the day so far, in each of the `held` boxes of the cycle.

    A window follows from the one before it. So all boxes take each step together, which lets the processor
    work on several at once.
    """
    cycle, searches, places, going = cycles[at], boxes.searches, boxes.going, 0
    for place in range(held):
        search, box = searches[place], boxes.scratch[place]
        stop = search["stop"] = _end_of_entries(lists, pool, box, at)
        search["entries"], search["count"], search["expected"] = stop - lists.starts[box], 1, 0.0
        places[going] = place
        going += search["entries"] > 1 and pool[stop - 1] == at
    while going:
        for number in range(going):
            search = searches[places[number]]
            count = search["count"]
            enough = int(terms.excess * search["expected"])  # a longer window expects no less
            search["count"] = min(max(count + 1 + (count - 1) // 4, enough), search["entries"])
            search["first"] = pool[search["stop"] - search["count"]]
        for number in range(going):
            search = searches[places[number]]
            search["length"] = window_s(cycles[search["first"]], cycle, terms)
        before, going = going, 0
        for number in range(before):
            place = places[going] = places[number]
            search, box = searches[place], boxes.scratch[place]
            search["expected"] = expected_count(boxes, box, search["count"], search["length"], 0.0, terms)
            _offer(group, BY_BOX, place, search["first"], search["count"], search["expected"], boxes, terms)
            going += search["count"] < search["entries"]


@part
def _scan_sizes(cycles: np.ndarray, at: int, held: int, boxes: Boxes, terms: Terms, group: Any) -> None:
    """The same among the cycles of this one's order size."""
    cycle, twins, other = cycles[at], 0, cycles[at]["same_size"]
    for _ in range(MOST_OF_ONE_SIZE):
        if other == NONE:
            break
        if not cycles[other]["taken"]:
            boxes.twins[0, twins], boxes.twins[1, twins], twins = other, cycles[other]["mask"], twins + 1
        other = cycles[other]["same_size"]

    for place in range(held):
        box, count, later = boxes.scratch[place], cycle["counts"], cycle["clock"]
        bits = boxes.bits[box]
        for twin in range(twins if bits & boxes.any_trades else 0):
            first = boxes.twins[0, twin]
            if boxes.twins[1, twin] & bits == bits and later - cycles[first]["clock"] >= terms.spacing_s:
                count, later = count + cycles[first]["counts"], cycles[first]["clock"]
                length = window_s(cycles[first], cycle, terms)
                expected = expected_count(boxes, box, count, length, cycle["size_share"], terms)
                _offer(group, BY_SIZE, place, first, count, expected, boxes, terms)


@part
def _scan_trader(cycles: np.ndarray, at: int, terms: Terms, group: Any) -> None:
    """The best run of the owner's cycles that ends here, at each level: a CUSUM of the log ratios."""
    cycle, best = cycles[at], 0.0
    for level in range(cycle["level"], LEVELS):
        first, evidence, peak, count, expected = at, -math.log10(cycle["tested"][level]), -np.inf, 0, 0.0
        while first != NONE and evidence > peak - LEVELS:  # a run that has lost so much will not come back
            other = cycles[first]
            if other["level"] <= level and not other["taken"]:
                evidence += other["log_ratio"]
                count, expected = count + other["filled"], expected + other["chance"]
                peak, score = max(peak, evidence), terms.trader_offset + terms.trader_slope * evidence
                best = max(best, score)
                if score > group["score"] and count > 1:  # one coincidence accuses nobody
                    group["by"], group["box"], group["first"], group["count"] = BY_TRADER, level, first, count
                    group["score"], group["expected"] = score, expected
            first = other["same_owner"]
    cycle["trader_score"] = max(cycle["trader_score"], best)


@part
def _saw_trade(cycles: np.ndarray, boxes: Boxes, group: Any) -> bool:
    """Nobody can have gained from cycles if nothing traded during any of them."""
    last = cycles[group["last"]]
    for at in range(group["last"], group["first"] - 1, -1):
        if cycles[at]["saw_trade"] and is_member(cycles[at], last, group["by"], group["box"], boxes):
            return True
    return False


@part
def _add_own_fills(cycles: np.ndarray, at: int, boxes: Boxes, terms: Terms, group: Any) -> None:
    """How many cycles come, and whose fills go with them, are independent. So their evidence adds."""
    other, evidence, count = at, 0.0, 0
    while other >= group["first"]:
        cycle = cycles[other]
        if not cycle["taken"] and is_member(cycle, cycles[at], group["by"], group["box"], boxes):
            evidence, count = evidence + cycle["log_ratio"], count + cycle["counts"]
        other = cycle["same_owner"]
    if evidence > 0 and 2 * count > group["count"]:
        group["score"], group["owned"] = group["score"] + terms.trader_slope * evidence, 1


@kernel
def best_group(
    cycles: np.ndarray, at: int, boxes: Boxes, lists: Lists, pool: np.ndarray, terms: Terms, group: Any
) -> float:
    """Write the best group that ends with this cycle, among those not taken, and return its score."""
    cycle = cycles[at]
    group["score"], group["last"], group["first"], group["count"] = 0.0, at, at, 1
    group["owned"] = group["rank"] = 0
    if cycle["taken"]:
        return 0.0
    if terms.by_box and cycle["mask"]:
        held = boxes_of(cycle["mask"], boxes)
        _scan_boxes(cycles, at, held, boxes, lists, pool, terms, group)
        if terms.by_size:
            _scan_sizes(cycles, at, held, boxes, terms, group)
    if group["score"] and not _saw_trade(cycles, boxes, group):
        group["score"], group["first"], group["count"] = 0.0, at, 1
    if terms.trader_slope and cycle["level"] < LEVELS and group["score"]:
        _add_own_fills(cycles, at, boxes, terms, group)
    if terms.trader_slope and cycle["log_ratio"] > 0:
        _scan_trader(cycles, at, terms, group)
    cycle["bound"] = group["score"] + cycle["lean"] * (group["score"] > 0)
    return cycle["bound"]


@part
def is_member(cycle: Any, last: Any, by: int, box: int, boxes: Boxes) -> bool:
    if by == BY_TRADER:
        return cycle["owner"] == last["owner"] and cycle["level"] <= box
    alike = by == BY_BOX or cycle["order_size"] == last["order_size"]
    return alike and cycle["mask"] & boxes.bits[box] == boxes.bits[box]


@kernel
def gather(cycles: np.ndarray, group: Any, boxes: Boxes, terms: Terms) -> Ints:
    """A group's cycles, and others like them close by.

    The box that scores highest is the narrowest that fits, and leaves out cycles that vary a little. So the
    window is widened by two mean gaps, and the box is taken whose cycles most exceed `excess` times the
    usual, among those that do not more than double the group.
    """
    first, last, box, by = group["first"], group["last"], group["box"], group["by"]
    anchor = cycles[last]
    if by != BY_TRADER:
        margin = 2 * (anchor["clock"] - cycles[first]["clock"]) / group["count"] + terms.spacing_s
        since, until, most = cycles[first]["clock"] - margin, anchor["clock"] + margin, -np.inf
        while first > 0 and cycles[first - 1]["clock"] >= since:
            first -= 1
        while last + 1 < len(cycles) and cycles[last + 1]["clock"] <= until:
            last += 1
        length, share = window_s(cycles[first], cycles[last], terms), anchor["size_share"] * (by == BY_SIZE)
        masks, counts, free = np.empty(last + 1 - first, np.int64), np.empty(last + 1 - first, np.int64), 0
        for at in range(first, last + 1):
            if not cycles[at]["taken"] and is_member(cycles[at], anchor, by, 0, boxes):  # box 0 holds all
                masks[free], counts[free], free = cycles[at]["mask"], cycles[at]["counts"], free + 1
        for place in range(boxes_of(anchor["mask"], boxes)):
            other, count = boxes.scratch[place], 0
            for at in range(free):
                count += counts[at] * (masks[at] & boxes.bits[other] == boxes.bits[other])
            merit = (
                count
                - terms.excess * expected_count(boxes, other, count, length, share, terms)
                + (other == group["box"])
            )
            if merit > most and (count <= 2 * group["count"] or other == group["box"]):
                most, box = merit, other
    members, found = np.empty(last + 1 - first, np.int64), 0
    for at in range(first, last + 1):
        cycle = cycles[at]
        in_peak = group["first"] <= at <= group["last"] and is_member(cycle, anchor, by, group["box"], boxes)
        is_free = not cycle["taken"] and (cycle["owner"] == anchor["owner"] or not group["owned"])
        if is_free and (in_peak or is_member(cycle, anchor, by, box, boxes)):
            members[found], found = at, found + 1
    return members[:found].copy()


@kernel
def strongest(
    cycles: np.ndarray,
    candidates: Ints,
    boxes: Boxes,
    lists: Lists,
    pool: np.ndarray,
    terms: Terms,
    least: float,
    group: Any,
) -> float:
    """Write the best group that ends with a candidate. Return its score, or 0 below `least`.

    The candidates are in the order of their bounds, the highest first.
    """
    at_best, best = NONE, least
    for at in candidates:
        if cycles[at]["bound"] < best:
            break
        score = best_group(cycles, at, boxes, lists, pool, terms, group)
        if score > best or (score == best and at_best == NONE):
            at_best, best = at, score
    return 0.0 if at_best == NONE else best_group(cycles, at_best, boxes, lists, pool, terms, group)
