"""The desk in headless Chromium. SPOOF_PIPELINE_REPORT_PICTURE names a file for the docs' picture."""

import os
import zipfile

import pytest
from platform_tools import call
from report_tools import MARKUP, alert_ids, assert_ladder_is_the_book, column, serving, table


@pytest.fixture
def tab(home, browser):
    """Opens a path of the desk in a new tab. An error, a dialog or a request to elsewhere fails the test."""
    context, trouble = browser.new_context(viewport={"width": 1400, "height": 1010}), []
    context.set_default_timeout(120_000)
    context.on("weberror", lambda error: trouble.append(error.error))
    context.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    with serving(home) as desk:
        context.on(
            "request", lambda sent: sent.url.startswith((desk, "data:", "blob:")) or trouble.append(sent.url)
        )

        def open_tab(path):
            page = context.new_page()
            page.goto(path if path.startswith(desk) else desk + path)
            return ready(page)

        yield open_tab
        context.close()
    assert not trouble


def ready(page, marker=""):
    page.wait_for_selector(f"body[data-ready] {marker}")
    return page


def verdicts(home):
    rows = table("sql", "SELECT alert_id, state, note FROM reviews ORDER BY review_number", "--home", home)
    return [tuple(row.values()) for row in rows]


def test_from_the_queue_through_a_verdict_to_the_next_item_a_moment_and_a_bundle(home, tab, tmp_path):
    page = tab("/")
    first, second, *_ = alert_ids(home)
    page.click("#queue .fold")
    page.click(f"#queue a:text('{first}')")
    ready(page, "#ladder")
    if picture := os.environ.get("SPOOF_PIPELINE_REPORT_PICTURE"):
        page.mouse.move(0, 0)
        page.screenshot(path=picture)
    page.keyboard.press("e")
    page.keyboard.type(f"deed {MARKUP}")
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/alerts/{second}.html")
    assert ready(page, "#ladder").text_content("#desk-says") == f"{first} is now escalated."
    assert verdicts(home) == [(first, "escalated", f"deed {MARKUP}")]
    assert f"deed {MARKUP}" in call("review", first, "--home", home).stdout

    with page.expect_download() as download:
        page.click("#desk-evidence")
    download.value.save_as(tmp_path / "evidence.zip")
    with zipfile.ZipFile(tmp_path / "evidence.zip") as bundle:
        assert second in bundle.read("alerts.csv").decode() and b"desk-note" not in bundle.read("alert.html")

    page.click("#desk-links a:text('Any moment')")
    for name, value in (("symbol", "SIMC"), ("date", "2024-03-05"), ("time", "10:12:30")):
        page.fill(f"[name={name}]", value)
    page.keyboard.press("Enter")
    seq = assert_ladder_is_the_book(ready(page, "#ladder"), home, "SIMC", "2024-03-05")
    book = ("book", "SIMC", "2024-03-05", "--home", home)
    assert table(*book, "--seq", seq) == table(*book, "--at", "10:12:30")
    page.click("#next")
    page.wait_for_url(f"**#seq={seq + 1}")
    assert tab(page.url).text_content("#ladder") == page.text_content("#ladder")

    page.click("#desk-add")
    page.click("#desk-says a")
    assert "An analyst put the 60 s from 10:12:00" in ready(page, "#reviews").text_content(".story")


def test_several_at_once_and_a_verdict_changed_in_another_tab(home, tab):
    one, other = tab("/#kind=trader&state=open"), tab("/#kind=trader&state=open")
    ids = column(one, "queue", "Alert")
    other.fill("#desk-note", MARKUP)
    other.click("#desk-escalated")
    other.wait_for_selector("#desk-says:has-text('is now escalated')")
    assert column(other, "queue", "Alert") == ids[1:]

    for key in "xjxd":
        one.keyboard.press(key)
    one.keyboard.type("hedging")
    one.keyboard.press("Enter")
    assert MARKUP in one.wait_for_selector("#desk-says.warning").text_content()
    assert len(verdicts(home)) == 1 and one.input_value("#desk-note") == "hedging"
    one.click("#desk-dismissed")
    one.wait_for_selector("#desk-says:has-text('2 items are now dismissed')")
    assert verdicts(home)[1:] == [(item, "dismissed", "hedging") for item in ids[:2]]

    one.select_option("#state", "dismissed")
    one.click("#select-all")
    one.click("#desk-open")
    one.wait_for_selector("#desk-says:has-text('now open')")
    assert [state for _, state, _ in verdicts(home)[3:]] == ["open", "open"] and not one.locator(
        "img"
    ).count()
