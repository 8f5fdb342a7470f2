"""One firm's flow gives the same names, however its log is written, scaled and delivered."""

import os
import random
from itertools import pairwise

import pytest
from log_tools import firm, history_of, known_day, own_log, public

from spoof_pipeline import diffs as d
from spoof_pipeline.own_orders.drop_copy import write_fix
from spoof_pipeline.own_orders.store import with_own_orders

UNITS = [(1, 1), (100, 1), (1, 0.01), (10_000, 0.04), (0.1, 1000)]  # of prices, and of sizes


def names(day, source):
    diffs = d.MemoryFeed.load(with_own_orders([public(day)], source)[0][0]).diffs
    return diffs.trader.to_pylist(), diffs.other_trader.to_pylist()


def in_units(log, price, size):
    scales = dict.fromkeys(["price", "last_px"], price) | dict.fromkeys(
        ["qty", "last_qty", "leaves_qty"], size
    )
    return log.assign(**{name: (log[name] * scale).round(9) for name, scale in scales.items()})


def lines_of(form, log, path):
    """The header, the rows, and what marks a row as resent."""
    if form == "drop copy":
        write_fix(log, path)
        return [], path.read_text().splitlines(), lambda row: row.replace("\x0149=", "\x0143=Y\x0149=")
    table = history_of(log) if form == "history" else log
    header, *rows = table.assign(poss_dup="N").to_csv(index=False).splitlines()
    return [header], rows, lambda row: row.removesuffix("N") + "Y"


def deliver(form, log, folder, rng):
    """Files that overlap, each ending in some earlier rows that are sent again."""
    folder.mkdir()
    header, rows, resent = lines_of(form, in_units(log, *rng.choice(UNITS)), folder / "whole")
    cuts, paths = [0, *sorted(rng.sample(range(20, len(rows)), rng.randint(1, 3))), len(rows)], []
    for start, stop in pairwise(cuts):
        part = rows[max(start - rng.randint(0, len(rows) // 2), 0) : stop]
        paths.append(folder / f"{rng.random()}.txt")
        paths[-1].write_text("\n".join([*header, *part, *map(resent, rng.sample(rows[:stop], 5)), ""]))
    for path in rng.sample(paths, len(paths)):  # files are taken in the order of their times
        os.utime(path, (stamp := rng.random() * 1e9, stamp))
    return paths


@pytest.mark.parametrize("seed", range(6))
def test_every_form_unit_and_delivery_gives_the_same_names(tmp_path, seed):
    rng, day = random.Random(seed), known_day(seed % 2)
    log = own_log(day, offset_ms=rng.randint(-900, 900), jitter_ms=0)
    accounts, columns = firm(day), (day.diffs.trader, day.diffs.other_trader)
    truth = tuple([name if name in accounts else None for name in column.to_pylist()] for column in columns)
    for form in ("drop copy", "events"):
        assert names(day, deliver(form, log, tmp_path / form, rng)) == truth, form

    # A history has only the last terms of an amended order. Such orders may go unnamed, and no others.
    amended = log["order_id"].isin(log["order_id"][log["status"] == "Replaced"])
    found, plain = names(day, deliver("history", log, tmp_path / "history", rng)), names(day, log[~amended])
    assert 0 < amended.mean() < 0.1 and found[1] == truth[1]
    assert all(name in own for name, *own in zip(found[0], truth[0], plain[0], strict=True))


def test_forms_and_units_may_be_mixed_in_one_day(tmp_path):
    day, log = known_day(), own_log(known_day(), jitter_ms=0)
    write_fix(in_units(log[: 2 * len(log) // 3], 100, 0.01), tmp_path / "copy.log")
    log[len(log) // 3 :].to_csv(tmp_path / "events.csv", index=False)
    assert names(day, tmp_path) == names(day, log)
