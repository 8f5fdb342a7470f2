"""The command, and the pipeline's power on real data."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from planting_tools import tape

from spoof_pipeline.cli import main
from spoof_pipeline.cli.evaluate import GROUPS
from spoof_pipeline.diffs import MemoryFeed
from spoof_pipeline.evaluation.bench import ANONYMOUS, NAMED, OWN_LOG, Bench
from spoof_pipeline.evaluation.campaign_figures import campaign_figures, case_figures, false_alert_figures
from spoof_pipeline.evaluation.cases import Weeks
from spoof_pipeline.evaluation.conditions import CONDITIONS, Condition
from spoof_pipeline.evaluation.episode_figures import episode_figures
from spoof_pipeline.evaluation.figures import tables
from spoof_pipeline.evaluation.pairs import PLACERS, pair_trial
from spoof_pipeline.evaluation.planting import Recipe, plant_campaign
from spoof_pipeline.evaluation.trials import WASSERSTEIN, Examiner
from spoof_pipeline.execution.memory import run_in_memory
from spoof_pipeline.landing import read_feeds
from spoof_pipeline.settings import FeedSettings, Settings
from spoof_pipeline.settings.file import SETTINGS_FILE


def run(folder, *arguments):
    return CliRunner().invoke(main, ["--home", str(folder / "home"), *map(str, arguments)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    assert (
        run(folder, "simulate", folder / "feeds", "--minutes", 20, "--days", 2, "--symbols", "SIM").exit_code
        == 0
    )
    return folder


def test_the_latest_day_is_planted_and_nothing_is_stored(folder):
    result = run(folder, "evaluate", folder / "feeds", "--only", "headline", "--episodes", 1, "--csv")
    assert result.exit_code == 0, result.output
    values = {tuple(row[:3]): row[3] for row in csv.reader(io.StringIO(result.stdout))}
    assert values["untouched", "SIM 2024-03-05", "minutes"].startswith(("19.9", "20"))
    assert values["recall", "taker 1x", "SIM"] == values["recall", "taker 1x", "episodes"] == "1"
    assert ("baselines", "SIM 1x found", "Do-Putnins") in values
    assert not (folder / "home").exists()


def test_too_little_trading_and_a_missing_file_are_bad_calls(folder):
    result = run(folder, "evaluate", folder / "feeds", "--max-rows", 1000)
    assert result.exit_code == 2
    assert "using the first 1,000 rows" in result.stderr
    assert "no symbol has enough trading" in result.stderr
    result = run(folder, "evaluate", folder / "none.csv")
    assert (result.exit_code, "none.csv" in result.stderr) == (2, True)


def test_every_group_can_be_asked_for():
    assert {condition.group for condition in CONDITIONS} | {
        "untouched",
        "cases",
        "pairs",
        "ablation",
        "search",
    } == set(GROUPS)


def test_tables_of_a_case_worked_by_hand():
    day = {
        "symbol": "A",
        "date": "2024-03-04",
        "minutes": 60,
        "market_orders": 4000,
        "alerts": 1,
        "cover": 0.01,
    }
    days = pd.DataFrame(
        [day | {WASSERSTEIN: 0, "weighted": True, "alerts_no_ids": 2, "windows": 10, "crossings": 3}]
    )
    episodes = pd.DataFrame({"found": [True, True, True, False], WASSERSTEIN: [True, False, True, False]})
    episodes = episodes.assign(
        symbol="A", group="headline", view=ANONYMOUS, crossed=False, condition="layering 1x", size=1.0,
        levels_ahead=1, market_orders=2000,
        detection_s=[10, 20, 60, None], orders=10, orders_named=9, named=12, named_planted=9,
        stray_alerts=0.5,
    )  # fmt: skip
    untouched, recall, evidence, *_, wasserstein = cells(episode_figures(days, episodes))
    assert untouched == [["A 2024-03-04", "60", "4,000", "1", "0.50", "1.0%", "2", "30.0%"]]
    assert recall[0] == ["layering 1x", "75% (30-95)", "4"]
    assert [cell.split(" (")[0] for cell in evidence[0]] == ["layering 1x", "20 s", "75%", "90%", "0.50"]
    assert wasserstein[1] == ["headline found", "75% (30-95)", "50% (15-85)", "1", "0"]


def cells(figures):
    return [rows for _, _, rows in tables(list(figures))]


def test_the_campaigns_tables_of_a_case_worked_by_hand():
    scored = pd.DataFrame(
        {
            "condition": ["wall", "wall", "flip", "flip"],
            "caught": [True, True, False, True],
            "rank": [1, 1, np.inf, 7],
            "repeated size: a": [True, False, False, False],
            "large cancelled order: b": [False, False, True, True],
            "ablation: without side": [True, False, False, False],
        }
    ).assign(symbol="A", group="casebook", view=ANONYMOUS, size=np.nan)
    untouched = pd.DataFrame(
        {"hours": [10, 5], "status": ["ok", "thin"], "": [3, 0], "strict": 0, "ablation: without side": 1}
    ).assign(symbol="A", view=ANONYMOUS)
    kinds, ranks, ablation = cells(campaign_figures(scored, untouched))
    assert kinds[0] == ["wall", "100% (34-100)", "2", "50% (9-91) repeated size"]
    assert kinds[2] == ["first nine kinds", "75% (30-95)", "4", "50% (15-85) large cancelled order"]
    assert kinds[3][-1] == "75% (30-95)"
    assert ranks[1] == ["flip", "inf", "0% (0-66)", "50% (9-91)", "50% (9-91)"]
    assert ablation == [["as set", "75% (30-95)", "3"], ["without side", "25% (5-70)", "2"]]
    ((rates, thin),) = cells(false_alert_figures(untouched))
    assert rates[1:] == ["1", "10.00", "3", "0.30 (0.06-0.88)", "0", "0.00 (0.00-0.37)"]
    assert thin[1:4] == ["1", "5.00", "0"]
    cases = pd.DataFrame(
        {"kind": "hedger", "flagged": [True, False], "rank": [2, 1], "others_flagged": [1, 0]}
    )
    assert cells(case_figures(cases)) == [[["hedger", "0% (0-66)", "50% (9-91)", "50% (9-91)", "2", "0.50"]]]


@pytest.fixture(scope="module")
def bench():
    return Bench(tape(length_s=1500).feed)


def test_the_bench_raises_the_alerts_of_the_ordinary_pipeline(bench):
    feed, columns = plant_campaign(bench.tape, "same-size").feed, ["alert_id", "score", "orders", "threshold"]
    alerts = bench.run(feed).alerts[columns]
    assert len(alerts)
    pd.testing.assert_frame_equal(alerts, run_in_memory([feed]).frame("alerts", bench.day)[columns])
    strict = run_in_memory([feed], Settings.build(alerts={"budget": 0.05})).frame("alerts", bench.day)
    pd.testing.assert_frame_equal(bench.rerun(budget=0.05).alerts[columns], strict[columns])


def test_an_own_log_names_only_its_accounts_the_spoofer_among_them(bench):
    examiner = Examiner(bench)
    shown = examiner.show(plant_campaign(bench.tape, "same-size"), OWN_LOG)
    assert len(shown.feed.diffs.trader.drop_null().unique()) == 12
    owners = shown.feed.diffs.trader.take(shown.rows.seq.to_numpy() - 1).to_pandas()
    assert (owners == shown.episodes.trader[0]).mean() > 0.9


def test_a_hedger_over_ten_days_is_ranked_and_not_flagged():
    trial = Weeks(Bench(tape().feed)).trial("hedger", 0)
    assert np.isfinite(trial["rank"])
    assert not trial["flagged"]


def test_spoofers_are_found_in_a_real_day(real_data):
    """A small sample. The full figures are in docs/evaluation.md."""
    paths = list(real_data.glob("diffs/600519*_diffs.csv.gz"))
    with read_feeds(paths, FeedSettings(timezone="Asia/Shanghai")) as (feed,):
        examiner = Examiner(Bench(MemoryFeed.load(feed)))
    assert examiner.describe()["alerts"] <= 1
    bursts = examiner.trials(Condition("patterns", "taker", Recipe("taker")), 4)
    assert bursts.found.mean() >= 0.75
    assert bursts.named_planted.sum() >= 0.8 * bursts.named.sum()
    assert examiner.trials(Condition("traders", "dense-layers", view=NAMED), 2).accused.all()
    for view in PLACERS:
        (trial,) = pair_trial(examiner.bench, "dense-layers", view, 0)
        assert trial["flagged"] and not trial["others_flagged"]


def test_a_symbols_own_settings_apply(folder, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / SETTINGS_FILE).write_text("[symbols.SIM.alerts]\nmin_market_orders = 99999\n")
    result = run(tmp_path, "evaluate", folder / "feeds")
    assert (result.exit_code, "99999" in result.stderr.replace(",", "")) == (2, True)
