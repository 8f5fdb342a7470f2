"""Plant spoofers and honest look-alikes in a real day, and keep the truth apart from the feed."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from spoof_pipeline.errors import UserError
from spoof_pipeline.evaluation.planting.bursts import PATTERNS, Recipe
from spoof_pipeline.evaluation.planting.campaigns import CAMPAIGNS, flip_campaign
from spoof_pipeline.evaluation.planting.casebook import FIRST_NINE
from spoof_pipeline.evaluation.planting.disguises import DISGUISES, Disguise, disguised
from spoof_pipeline.evaluation.planting.episodes import plant
from spoof_pipeline.evaluation.planting.flips import Flip
from spoof_pipeline.evaluation.planting.honest import HONEST
from spoof_pipeline.evaluation.planting.innocents import INNOCENTS
from spoof_pipeline.evaluation.planting.merging import Planted, merge
from spoof_pipeline.evaluation.planting.owners import Owners
from spoof_pipeline.evaluation.planting.script import Rng, Script
from spoof_pipeline.evaluation.planting.spoofer import gaining_side
from spoof_pipeline.evaluation.planting.tape import Tape
from spoof_pipeline.evaluation.planting.unusual import UNUSUAL
from spoof_pipeline.evaluation.planting.weeks import WEEKS

__all__ = [
    "DISGUISES", "FIRST_NINE", "HONEST", "INNOCENTS", "PATTERNS", "SPOOFING", "Disguise", "Owners", "Planted",
    "Recipe", "Tape", "merge", "plant", "plant_campaign", "plant_weeks", "write_campaign",
]  # fmt: skip

SPOOFING = CAMPAIGNS | UNUSUAL  # the kinds that need one symbol and one day


def _rng(tape: Tape, kind: str, seed: int) -> Rng:
    return np.random.default_rng([seed, zlib.crc32(f"{tape.feed.info.day} {kind}".encode())])


def write_campaign(tape: Tape, kind: str, seed: int = 0, flip_day: Sequence[Flip] | None = None) -> Script:
    """One campaign of a kind in SPOOFING or HONEST. It has no rows if the day has no room for it.

    `flip_day` gives a `flip` campaign the timing of a real day.
    """
    writers, rng = SPOOFING | HONEST, _rng(tape, kind, seed)
    if kind not in writers:
        raise UserError(f"unknown kind `{kind}`; known: {', '.join(writers)}")
    script = flip_campaign(tape, rng, flip_day) if kind == "flip" else writers[kind](tape, rng)
    script.side = gaining_side(script)
    return script


def plant_campaign(
    tape: Tape,
    kind: str,
    seed: int = 0,
    flip_day: Sequence[Flip] | None = None,
    disguise: Disguise | None = None,
) -> Planted:
    """The day with the campaign of `write_campaign` in it. A seed gives one campaign under every disguise."""
    script = write_campaign(tape, kind, seed, flip_day)
    if disguise:
        script = disguised(tape, script, disguise, _rng(tape, "disguise", seed))
    return merge(tape, [script], kind)


def plant_weeks(
    tape: Tape, related: Tape, kind: str, days: int, seed: int = 0
) -> list[tuple[Planted, Planted]]:
    """One trader's campaign of a kind in WEEKS: for each day, the symbol and the related one."""
    pairs = WEEKS[kind](tape, related, days, _rng(tape, kind, seed))
    return [(merge(tape, [own], kind), merge(related, [other], kind)) for own, other in pairs]
