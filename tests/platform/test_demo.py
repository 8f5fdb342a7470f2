"""The demo, judged from its truth file and the warehouse rather than from its own account."""

import json
import re

import pytest
from platform_tools import call, query

from spoof_pipeline.simulation.market_files import TRUTH_FILE


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    home = tmp_path_factory.mktemp("demo")
    said = call("demo", "--home", home).stdout
    days = json.loads((home / "simulated" / TRUTH_FILE).read_text()).values()
    return home, said, [day | episode for day in days for episode in day["episodes"]]


def test_its_alerts_name_the_spoofed_stretches_and_nothing_else(demo):
    home, said, episodes = demo
    alerts = "SELECT alert_id, side, trader FROM alerts WHERE symbol = ? AND date = ?"
    explained = 0
    for episode in episodes:
        found, named = query(home, alerts, episode["symbol"], episode["date"]), set()
        explained += len(found)
        for alert_id, side, trader in found:
            orders = "SELECT order_id::BIGINT FROM alert_orders WHERE alert_id = ? AND role = 'withdrawn'"
            named |= {order for (order,) in query(home, orders, alert_id)}
            assert trader == episode["trader"]
            assert episode["side"] in (side, "both")
        if episode["pattern"] != "lone-order":
            fakes = set(episode["order_ids"])
            assert len(named & fakes) >= 0.8 * len(fakes)
            assert len(named - fakes) <= 0.05 * len(named)
            assert f"Found: alert {found[0][0]}" in said
    [(false,)] = query(home, "SELECT count(*) - ? FROM alerts", explained)
    assert not false and "Alerts outside these stretches: none." in said


def test_the_sparse_spoofer_is_flagged_across_its_days_and_no_honest_trader_is(demo):
    home, said, episodes = demo
    assert len([episode for episode in episodes if episode["pattern"] == "lone-order"]) == 3
    flagged = query(home, "SELECT trader FROM trader_cases WHERE flagged")
    assert {trader for (trader,) in flagged} == {episode["trader"] for episode in episodes}
    assert "Found: flagged in trader_cases." in said


def test_the_takers_stretch_shows_crossings_and_clean_days_hardly_any(demo):
    home, said, episodes = demo
    [taker] = (episode for episode in episodes if episode["pattern"] == "taker")
    count = "SELECT count(*) FILTER (crossing), count(*) FROM monitoring_indicators WHERE "
    [(crossings, windows)] = query(
        home,
        count + "symbol = ? AND side = ? AND time BETWEEN ?::TIMESTAMP_NS AND ?::TIMESTAMP_NS",
        *(taker[name] for name in ("symbol", "side", "start_time", "end_time")),
    )
    assert crossings > windows / 4
    assert f"crossings in {crossings} of its {windows} windows" in said
    [(crossings, windows)] = query(home, count + "date < ? AND symbol != 'SIMC'", taker["date"])
    assert crossings < windows / 100


def test_it_ends_with_the_report_and_a_second_time_computes_nothing(demo):
    home, said, _ = demo
    assert said.splitlines()[-1] == f"Report: {home / 'reports/index.html'}"
    assert "9 up to date already" in call("demo", "--home", home).stdout


def test_the_figures_in_a_flagged_cases_reason_exceed_chance(demo):
    figures = "cycles_with_fill, expected_with_fill, fill_share, usual_fill_share, reason"
    flagged = (f"SELECT {figures} FROM {name} WHERE flagged" for name in ("trader_cases", "trader_pairs"))
    cases = query(demo[0], " UNION ALL ".join(flagged))
    assert len(cases) == 2
    for *stored, reason in cases:
        said = re.search(
            r"during (\d+) of .* would be ([\d.]+) times.* made ([\d.]+)%.* against ([\d.]+)%", reason
        )
        filled, chance, share, usual = map(float, said.groups())
        assert filled > 1.5 * chance and share > 1.5 * usual
        assert [filled, chance, share / 100, usual / 100] == pytest.approx(stored, rel=0.05)
