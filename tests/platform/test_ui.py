"""The real UI and daemon, in headless Chromium."""

import re
import shutil
from itertools import pairwise

import psutil
from platform_tools import (
    FRIDAY,
    MONDAY,
    THURSDAY,
    all_gone,
    call,
    chromium,
    contents,
    free_port,
    graphql,
    only,
    query,
    wait_for,
    write_day,
)
from playwright.sync_api import sync_playwright
from service_tools import served

from spoof_pipeline.settings import Settings
from spoof_pipeline.storage.home import Home


def statuses(port):
    """Of the runs, but for those of the tables over all days."""
    runs = graphql(port, "{ runsOrError { ... on Runs { results { jobName status } } } }")["runsOrError"][
        "results"
    ]
    assert all(run["status"] != "FAILURE" for run in runs)
    return [run["status"] for run in runs if run["jobName"] != "all_days"]


def left_edge(page, name):
    """Of an asset's box in the graph, which shortens long names in the middle."""
    text = re.compile(f"^{name[:5]}.*{name[5:][-5:]}$")
    return page.locator("foreignObject [class*=assetName]").filter(has_text=text).bounding_box()["x"]


def open_dialog(page, port):
    """The dialog shows before its keys have loaded, when "All" would select none. So wait for one."""
    page.goto(f"http://127.0.0.1:{port}/locations/spoof_pipeline.definitions/jobs/symbol_day")
    page.get_by_role("button", name="Materialize all").click()
    dialog = page.get_by_role("dialog")
    choose(dialog, str(MONDAY))
    return dialog


def choose(dialog, key):
    dialog.get_by_text("Select a partition or create one").first.click()
    dialog.page.get_by_role("menuitem").filter(has_text=key).click()
    dialog.get_by_text("Launch runs to").click()  # closes the list


def test_lineage_a_click_a_backfill_and_the_inbox(tmp_path, feeds, expected):
    browser, home = chromium(), Home.create(tmp_path / "home")
    call("run", write_day(tmp_path, "CCC", THURSDAY, length_s=60), "--home", home.root)
    home.landing.add(list(feeds.glob("BBB*")), Settings().feed)
    home.settings_path.write_text("[service]\ninbox_quiet_s = 1")

    with served(home.root) as (ui, port), sync_playwright() as playwright:
        assert "telemetry:\n  enabled: false" in (home.root / "dagster/dagster.yaml").read_text()
        assert statuses(port) == ["SUCCESS"]  # from the command line
        assert "already" in call("ui", "--port", free_port(), "--home", home.root, code=2).stderr
        assert "--port" in call("ui", "--port", port, "--home", tmp_path / "other", code=2).stderr
        registered = (
            '{ assetNodeOrError(assetKey: {path: ["books"]}) { ... on AssetNode { partitionKeys } } }'
        )
        wait_for(
            lambda: len(graphql(port, registered)["assetNodeOrError"]["partitionKeys"]) == 4,
            "the sensor",
            pause_s=1,
        )

        page = playwright.chromium.launch(executable_path=browser).new_page(
            viewport={"width": 2000, "height": 1000}
        )
        page.set_default_timeout(120_000)
        dialog = open_dialog(page, port)
        choose(dialog, "BBB")
        dialog.get_by_role("button", name="Launch 1 run").click()
        wait_for(lambda: len(statuses(port)) == 2, "the launch", pause_s=0.5)
        page.goto("about:blank")  # an open page keeps the server busy
        wait_for(lambda: statuses(port) == ["SUCCESS"] * 2, "the run", pause_s=1)
        clicked = {key: rows for key, rows in contents(home.root).items() if key[1:] == ("BBB", MONDAY)}
        assert clicked == {key: rows for key, rows in expected.items() if key[1:] == ("BBB", MONDAY)}

        links = '{ assetNodeOrError(assetKey: {path: ["alerts"]}) { ... on AssetNode { assetMaterializations('
        links += "limit: 1) { metadataEntries { ... on UrlMetadataEntry { url } } } } } }"
        [link] = re.findall(r"http://[^']+", str(graphql(port, links)))
        assert link.startswith(ui.stdout.readline().split()[-1])
        page.goto(link)
        assert "BBB" in page.title()

        dialog = open_dialog(page, port)
        for dimension in range(2):
            dialog.get_by_role("button", name="All", exact=True).nth(dimension).click()
        dialog.get_by_role("button", name="Launch backfill").click()
        backfills = "{ partitionBackfillsOrError { ... on PartitionBackfills { results { status } } } }"
        wait_for(
            lambda: graphql(port, backfills)["partitionBackfillsOrError"]["results"], "the launch", pause_s=1
        )
        page.goto("about:blank")
        wait_for(lambda: statuses(port) == ["SUCCESS"] * 4, "two runs of two days", pause_s=1)
        wait_for(
            lambda: "COMPLETED_SUCCESS" in str(graphql(port, backfills)),
            "the backfill to turn green",
            pause_s=1,
        )
        assert only("BBB", contents(home.root)) == only("BBB", expected)

        groups = ",".join(f"global@global:{group}" for group in ("feeds", "books", "model", "alerts"))
        page.goto(f"http://127.0.0.1:{port}/asset-groups~tag%3A%22main%22/?expanded={groups}")
        chain = ["raw_diffs", "market_orders", "sampled_series", "calibrated_parameters", "spoof_maps"]
        chain += ["monitoring_indicators", "alerts"]
        wait_for(
            lambda: all(left_edge(page, a) < left_edge(page, b) for a, b in pairwise(chain)), "the chain"
        )
        page.close()

        shutil.copy(write_day(tmp_path, "CCC", FRIDAY, length_s=60), home.inbox)
        landed = "SELECT 1 FROM calibrated_parameters WHERE symbol = 'CCC' AND date = ?"
        wait_for(lambda: query(home.root, landed, FRIDAY), "the inbox's file", pause_s=1)

        children = psutil.Process(ui.pid).children(recursive=True)
        listening = [
            c.laddr.ip
            for child in children
            if child.is_running()
            for c in child.net_connections()
            if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        ui.terminate()
        assert ui.wait(90) == 0
        assert all_gone(children)
