"""What an evaluation plants, and what the pipeline is shown of it."""

from __future__ import annotations

from typing import NamedTuple

from spoof_pipeline.evaluation.bench import ANONYMOUS, NAMED, NO_IDS, OWN_LOG
from spoof_pipeline.evaluation.planting import DISGUISES, FIRST_NINE, HONEST, INNOCENTS, SPOOFING, Recipe


class Condition(NamedTuple):
    group: str
    name: str
    recipe: Recipe | None = None  # of short episodes; without one, `name` is a kind of campaign
    view: str = ANONYMOUS
    disguise: str = ""


def _sized(group: str, *patterns: str) -> list[Condition]:
    return [
        Condition(group, f"{name} {size:g}x", Recipe(name, size)) for size in (1.0, 0.5) for name in patterns
    ]


# The kinds that are disguised: without names those that can then be found, and with names the sparse ones.
DISGUISED = (
    *((kind, ANONYMOUS) for kind in ("dense-layers", "same-size", "slow-stack")),
    *((kind, NAMED) for kind in ("lone-order", "lone-layers", "same-size")),
)
CONDITIONS = (
    *(Condition("casebook", kind) for kind in SPOOFING),
    *(Condition("traders", kind, view=NAMED) for kind in SPOOFING),
    *(Condition("own-orders", kind, view=OWN_LOG) for kind in FIRST_NINE),
    *(
        Condition("disguises", kind, None, view, name)
        for name in ("", *DISGUISES)
        for kind, view in DISGUISED
    ),
    *_sized("headline", "taker", "passive"),
    *(Condition("no-ids", f"{name} 1x, no ids", Recipe(name), NO_IDS) for name in ("taker", "passive")),
    *(Condition("no-ids", kind, view=NO_IDS) for kind in FIRST_NINE),
    *_sized("patterns", "layering", "at-best", "flipping", "shifting"),
    *(Condition("look-alikes", name, Recipe(name)) for name in INNOCENTS),
    *(Condition("look-alikes", kind, view=view) for kind in HONEST for view in (ANONYMOUS, NAMED)),
    *(
        Condition("variations", name, recipe)
        for name, recipe in {
            "size 2x": Recipe("either", 2.0),
            "size 0.25x": Recipe("either", 0.25),
            "5 to 9 levels back": Recipe("either", levels=(5, 9)),
            "placed 0.03 to 0.2 s before": Recipe("either", lead_s=(0.03, 0.2)),
            "placed 4 to 10 s before": Recipe("either", lead_s=(4, 10), cycle_s=20),
            "cancelled 1 to 5 s after": Recipe("either", delay_s=(1, 5)),
            "3 cycles": Recipe("either", cycles=3),
            "5 cycles": Recipe("either", cycles=5),
            "a cycle a minute": Recipe("either", cycle_s=60),
            "an episode every 10 minutes": Recipe("either", every_s=600),
        }.items()
    ),
)
