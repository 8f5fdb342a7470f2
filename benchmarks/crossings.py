"""The false alarms of the crossing monitor's two rules, and how often each finds the paper's spoofer.

Prints the figures that docs/method.md sums up.
"""

import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy import stats

from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.calibration.result import Calibration
from spoof_pipeline.diffs import MemoryFeed, SymbolDay
from spoof_pipeline.execution.memory import MemoryTables
from spoof_pipeline.indicators.alarms import AlarmRule
from spoof_pipeline.indicators.distances import side_distances
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.schemas.book import SIDES
from spoof_pipeline.settings import Settings
from spoof_pipeline.settings.feed import FeedSettings
from spoof_pipeline.simulation.market import MarketLaws, Spoof, simulate_day

STEPS = [step for step in PIPELINE.steps if step.group == "model"]
MARKETS = {
    "Shanghai": (("days/60*", "diffs/*_diffs.csv.gz"), "Asia/Shanghai"),
    "AAPL": (("lobster/AAPL*",), "America/New_York"),
    "ESH4": (("databento/esh4*",), "America/Chicago"),
    "CLX5": (("days/CLX5*",), "America/Chicago"),
    "JBH": (("days/JBH*",), "Australia/Sydney"),
    "ANA": (("days/ANA*",), "Europe/Madrid"),
}
CYCLES, RHOS, CYCLE_S = (15, 30, 60, 120), (0.5, 1.0), 10


def replayed(tables: MemoryTables, feed: MemoryFeed) -> SymbolDay:
    tables.feeds[feed.info.day] = feed
    tables.run(PIPELINE.day_steps, feed.info.day, Settings(), check_large=False)
    return feed.info.day


def monitored(
    tables: MemoryTables, day: SymbolDay, settings: Settings
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The day's fit and indicators. `published` marks the crossings that start an alarm, as `alarm` does."""
    tables.run(STEPS, day, settings, check_large=False)
    rows = tables.frame("monitoring_indicators", day).assign(published=False)
    for _, own in rows.groupby("side"):
        crossings = np.flatnonzero(own.crossing)
        apart = np.diff(crossings, prepend=-np.inf) > settings.monitoring.window
        rows.loc[own.index[crossings[apart]], "published"] = True
    return tables.stored["calibrated_parameters", day].to_pylist()[0], rows


def flagged_if_spoofed(fit: dict[str, Any], rows: pd.DataFrame, settings: Settings) -> dict[str, int]:
    """The windows that each rule would flag, had every order met the model's spoofed imbalance."""
    counts, calibration = {"windows": 0, "crossing": 0, "above": 0}, Calibration.from_row(fit)
    for code, sliding in side_distances(calibration.kernels, settings.monitoring).items():
        own = rows[rows.side == SIDES[code]]
        pairs = own[["spoofed_imbalance", "imbalance_after"]].to_numpy().T
        found = sliding.feed(*(1 - pairs if code else pairs), own.rho.to_numpy(), np.zeros(len(own), int))
        rule = AlarmRule(own.alarm_threshold.max(), settings.monitoring)
        counts["windows"] += max(found.full.sum() - settings.monitoring.crossing_run, 0)
        counts["crossing"] += (found.run_length > settings.monitoring.crossing_run).sum()
        counts["above"] += rule.feed(found.margin).above.sum()
    return counts


def trials(feed: MemoryFeed, preset: str, budget: float) -> Iterator[dict[str, Any]]:
    """Fit on the day up to its middle market order and monitor the rest; the reverse; and the whole day."""
    tables = MemoryTables([])
    day, zone = replayed(tables, feed), feed.info.timezone
    times, periods = tables.frame("market_orders", day).time, tables.frame("trading_periods", day)
    if times.empty:
        return
    cut, seconds = times.median().floor("s"), tables.frame("data_quality", day).trading_s[0]
    edges = periods.start_time.min().floor("s"), cut, periods.end_time.max().ceil("s")
    start, middle, end = (f"{edge.tz_localize('UTC').tz_convert(zone):%H:%M:%S}" for edge in edges)
    for part, first, last in (
        ("first half", start, middle),
        ("second half", middle, end),
        ("day", None, None),
    ):
        hours = {"from_time": first, "until_time": last}
        settings = Settings.build(preset, calibration=hours, alerts={"budget": budget})
        fit, rows = monitored(tables, day, settings)
        if first:
            rows = rows[rows.time >= cut if first == start else rows.time < cut]
        if rows.alarm_threshold.notna().any():
            yield {
                "in_sample": not first,
                "hours": (seconds - (fit["trading_s"] if first else 0)) / 3600,
                "published": rows.published.sum(),
                "alarms": rows.alarm.sum(),
                **flagged_if_spoofed(fit, rows, settings),
            }
        else:
            reason = "too few windows for a threshold" if fit["status"] == "ok" else fit["status"]
            click.echo(f"Left out {day}, fitted on the {part}: {reason}", err=True)


def rate(count: int, hours: float) -> str:
    """With Poisson's exact 95% interval."""
    low, high = stats.gamma.ppf(0.025, count) if count else 0, stats.gamma.ppf(0.975, count + 1)
    return f"{count:.0f}: {count / hours:.2f} ({low / hours:.2f} to {high / hours:.2f})"


def real_days(data: Path, preset: str, budget: float) -> Iterator[str]:
    yield "| Market | Fitted on | Hours | Published rule | With the threshold | Flagged if all spoofed |"
    yield "|---" * 6 + "|"
    for name, (patterns, zone) in MARKETS.items():
        paths = [path for pattern in patterns for path in data.glob(pattern)]
        with read_feeds(paths, FeedSettings(timezone=zone)) as feeds:
            found = [trial for feed in feeds for trial in trials(MemoryFeed.load(feed), preset, budget)]
        for in_sample, own in pd.DataFrame(found).groupby("in_sample").sum().iterrows():
            rates = " | ".join(rate(count, own.hours) for count in (own.published, own.alarms))
            shares = ", ".join(f"{n / own.windows:.0%}" for n in (own.crossing, own.above) if own.windows)
            fitted = "the same day" if in_sample else "the other half"
            yield f"| {name} | {fitted} | {own.hours:.1f} | {rates} | {shares or 'too few orders'} |"


def simulated_days(markets: int, preset: str, budget: float) -> Iterator[str]:
    """Each market is fitted on five clean days. Then come more clean days, and days with six spoofers."""
    calibration = {"reference_days": 5}
    settings, date = (
        Settings.build(preset, calibration=calibration, alerts={"budget": budget}),
        dt.date(2024, 1, 15),
    )
    clean, stretches = [], []
    for market in range(markets):
        tables, symbol = MemoryTables([]), f"SIM{market}"
        for back in range(3, 8):
            replayed(tables, simulate_day(symbol, date - dt.timedelta(back)).feed)
        for seed in range(4):
            fit, rows = monitored(
                tables, replayed(tables, simulate_day(symbol, date, seed=seed).feed), settings
            )
            clean.append((rows.published.sum(), rows.alarm.sum()))
        fitted = Calibration.from_row(fit).model
        for seed, (rho, cycles) in enumerate(((r, c) for r in RHOS for c in CYCLES), 4):
            spoofs = [
                Spoof(1800 + 3600 * hour, "taker", SIDES[hour % 2], cycles, CYCLE_S, rho, fitted)
                for hour in range(6)
            ]
            day = simulate_day(symbol, date, seed=seed, spoofs=spoofs)
            _, rows = monitored(tables, replayed(tables, day.feed), settings)
            for episode in day.episodes:
                during = rows.time.astype("int64").between(episode.start_time, episode.end_time)
                own = rows[during & (rows.side == episode.side)]
                stretches.append((rho, cycles, own.crossing.any(), own.above_threshold.any()))
    hours = len(clean) * MarketLaws().length_s / 3600
    yield "| Simulated market | Published rule | With the threshold |\n|---|---|---|"
    rates = " | ".join(rate(count, hours) for count in np.sum(clean, axis=0))
    yield f"| No spoofer, {hours:.0f} hours | {rates} |"
    for (rho, cycles), own in pd.DataFrame(stretches).groupby([0, 1]):
        found = " | ".join(f"{own[rule].sum()} of {len(own)}" for rule in (2, 3))
        yield f"| `rho` {rho:g}, {cycles} cycles | {found} |"


@click.command(help=__doc__)
@click.option("--data", type=click.Path(exists=True, path_type=Path), help="The folder of real feeds.")
@click.option("--markets", default=4, show_default=True, help="Simulated markets.")
@click.option("--preset", default="default", show_default=True)
@click.option("--budget", default=Settings().alerts.budget, show_default=True, help="False alarms an hour.")
def main(data: Path | None, markets: int, preset: str, budget: float) -> None:
    if data:
        click.echo("\n".join(real_days(data, preset, budget)) + "\n")
    if markets:
        click.echo("\n".join(simulated_days(markets, preset, budget)))


if __name__ == "__main__":
    main()
