"""`simulate`: write a simulated feed, and its truth, to a folder."""

from __future__ import annotations

import datetime as dt
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spoof_pipeline.errors import UserError

if TYPE_CHECKING:
    from spoof_pipeline.simulation.market import SpooferTruth

SPOOFERS = ("taker-buy", "taker-sell", "passive-buy", "passive-sell")
CAMPAIGNS = (
    "fast-algorithm", "flip", "dense-layers", "lone-order", "lone-layers", "same-size", "slow-stack", "wall",
    "bid-ladder", "far", "pre-open", "price-setter",
)  # fmt: skip
LOOK_ALIKES = (
    "price-runs-away", "partial-fill", "pegged-algorithm", "leaning-maker", "requoting-maker",
    "shared-broker", "cancels-on-fill", "changes-mind", "small-peg", "close", "price-limit",
)  # fmt: skip
_MOST_PLANTED_ROWS = 5_000_000  # a day that is planted in is held in memory


def _weights(_context: click.Context, _parameter: click.Parameter, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise click.BadParameter("give numbers with commas between them, such as 0.6,0.3,0.1") from None


def _symbols(_context: click.Context, _parameter: click.Parameter, text: str) -> list[str]:
    symbols = [part.strip() for part in text.split(",")]
    if not all(0 < len(symbol) <= 20 and symbol.isprintable() for symbol in symbols):
        raise click.BadParameter("give names of 1 to 20 characters with commas between them")
    return list(dict.fromkeys(symbols))


def _summary(episodes: Sequence[SpooferTruth]) -> str:
    spoofing = [
        episode.pattern if episode.pattern in CAMPAIGNS else f"{episode.pattern}-{episode.side}"
        for episode in episodes
        if episode.pattern not in LOOK_ALIKES
    ]
    honest = [episode.pattern for episode in episodes if episode.pattern in LOOK_ALIKES]
    return f"spoofing: {', '.join(spoofing) or 'none'}" + f"; look-alikes: {', '.join(honest)}" * bool(honest)


@click.command(context_settings={"show_default": True})
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="simulated")
@click.option("--symbols", default="SIM", callback=_symbols, help="Names, with commas between them.")
@click.option("--days", type=click.IntRange(1, 1000), default=1, help="Weekdays for each symbol.")
@click.option("--start", type=click.DateTime(["%Y-%m-%d"]), default="2024-03-04", help="The first date.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same files.")
@click.option("--minutes", type=click.FloatRange(1, 840), default=390, help="The length of a day.")
@click.option(
    "--events",
    type=click.IntRange(1000, 10**9),
    help="About how many rows a day has. More make the market busier; fewer shorten the day.",
)
@click.option(
    "--weights",
    default="0.15,0.3,0.25,0.2,0.1",
    callback=_weights,
    help="Each level's weight in the imbalance, from the best price outward.",
)
@click.option("--mu-plus", type=float, default=0.6, help="The mean move, in ticks, after an imbalance of 1.")
@click.option(
    "--spoof",
    "spoofers",
    type=click.Choice(SPOOFERS + CAMPAIGNS),
    multiple=True,
    help="Add a stretch or a campaign of spoofing to each symbol's last day. May be repeated.",
)
@click.option(
    "--look-alike",
    "look_alikes",
    type=click.Choice(LOOK_ALIKES),
    multiple=True,
    help="Add honest trading that resembles spoofing, likewise.",
)
@click.option("--spoof-days", type=click.IntRange(min=1), default=1, help="Add them to this many last days.")
@click.option("--spoof-cycles", type=click.IntRange(min=1), default=20, help="Cycles in each stretch.")
@click.option("--spoof-size", type=float, default=6.0, help="A cycle's fake volume, in usual level volumes.")
@click.option("--traders", is_flag=True, help="Name the owner of every order.")
@click.option(
    "--drop-copy",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write here, as FIX, the order log of a dozen accounts that include the spoofers.",
)
@click.option("--format", "suffix", type=click.Choice(["csv", "parquet"]), default="csv", help="File type.")
def command(
    folder: Path,
    symbols: list[str],
    days: int,
    start: dt.datetime,
    seed: int,
    minutes: float,
    events: int | None,
    weights: tuple[float, ...],
    mu_plus: float,
    spoofers: tuple[str, ...],
    look_alikes: tuple[str, ...],
    spoof_days: int,
    spoof_cycles: int,
    spoof_size: float,
    traders: bool,
    drop_copy: Path | None,
    suffix: str,
) -> None:
    """Write a simulated feed to FOLDER (default: ./simulated), one file for each symbol and day."""
    import numpy as np

    from spoof_pipeline.evaluation.planting.simulated import with_campaigns, write_drop_copy
    from spoof_pipeline.simulation.market import MarketLaws, Simulation, Spoof, sized_for
    from spoof_pipeline.simulation.market_files import TRUTH_FILE, write_day

    market = MarketLaws(weights, mu_plus, length_s=60 * minutes, traders=traders)
    if spoof_days > days:
        raise UserError(f"--spoof-days is {spoof_days}, but --days is {days}")
    if events:
        market = sized_for(market, events)

    spoofs, kinds = [], [name for name in (*spoofers, *look_alikes) if name not in SPOOFERS]
    spoofers = tuple(name for name in spoofers if name in SPOOFERS)
    for number, spoofer in enumerate(spoofers):  # each in the middle of its share of the day
        pattern, side = spoofer.split("-")
        share_s, stretch_s = market.length_s / len(spoofers), spoof_cycles * Spoof.cycle_s
        if stretch_s > share_s:
            raise UserError(
                f"spoofing needs {stretch_s * len(spoofers):g} s, and the day has {market.length_s:.0f} s: "
                "lengthen the day or lower --spoof-cycles"
            )
        start_s = number * share_s + (share_s - stretch_s) / 2
        spoofs.append(Spoof(start_s, pattern, side, spoof_cycles, size=spoof_size))

    if (kinds or drop_copy) and (events or 0) > _MOST_PLANTED_ROWS:
        raise UserError(f"campaigns and --drop-copy need a day of at most {_MOST_PLANTED_ROWS:,} events")
    dates = np.busday_offset([start.date()], np.arange(days), roll="forward")
    simulations = []
    for symbol in symbols:
        simulations += [Simulation(symbol, date.item(), market, seed) for date in dates[:-spoof_days]]
        spoofed = [Simulation(symbol, date.item(), market, seed, spoofs) for date in dates[-spoof_days:]]
        simulations += with_campaigns(spoofed, kinds)
    for simulation in simulations:
        path, rows = write_day(simulation, folder, suffix)
        click.echo(f"{path}: {rows:,} simulated events; {_summary(simulation.episodes)}")
    if drop_copy:
        accounts = write_drop_copy(simulations, drop_copy)
        click.echo(f"{drop_copy}: the simulated orders of {', '.join(accounts)}, on a clock 3 ms ahead")
    click.echo(f"The true parameters and episodes are in {folder / TRUTH_FILE}")
    own_orders = f" --own-orders {shlex.quote(str(drop_copy))}" if drop_copy else ""
    click.echo(f"Next: spoof-pipeline run {shlex.quote(str(folder))}{own_orders}")
