"""Ways to read the report's pages, and what the commands say of the same things."""

import base64
import csv
import http.client
import io
import json
import re
import socket
import threading
from contextlib import closing, contextmanager

import numpy as np
import uvicorn
from platform_tools import call

from spoof_pipeline.report.desk.app import desk_app
from spoof_pipeline.storage.home import Home

MARKUP = "</script><img src=x onerror=alert(1)><!--end-->{{7*7}}%{x}&amp;"


def table(*arguments):
    """A command's CSV, as dicts."""
    return list(csv.DictReader(io.StringIO(call(*arguments, "--csv").stdout)))


def alert_ids(home):
    """In the order of the queue."""
    rows = table("review", "--home", home)
    return [row["alert_id"] for row in rows if (row["subject"], row["raised"]) == ("alert", "true")]


def page_data(text):
    def unpack(value):
        if "packed" not in value:
            return value
        return np.frombuffer(base64.b64decode(value["bytes"]), f"<{value['packed']}")

    return json.loads(re.search(r'type="application/json">(.*?)</script>', text)[1], object_hook=unpack)


def column(page, name, heading):
    """The texts under one heading of a table."""
    at = page.locator(f"#{name} th").all_text_contents().index(heading) + 1
    return page.locator(f"#{name} tbody td:nth-child({at})").all_text_contents()


@contextmanager
def serving(home):
    """The desk on a free port, in a thread. Gives its address."""
    server = uvicorn.Server(uvicorn.Config(desk_app(Home.open(home)), log_level="warning", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def ask(desk, path, body=None, **headers):
    """The status and the text of the answer. The path is sent as it is written, and a dict as JSON."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    if isinstance(body, dict):
        body, headers = json.dumps(body), {"content-type": "application/json"} | headers
    with closing(http.client.HTTPConnection(desk.removeprefix("http://"))) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace")


def assert_ladder_is_the_book(page, home, symbol, date):
    seq, levels = page.input_value("#seq"), page.input_value("#levels")
    book = table("book", symbol, date, "--seq", seq, "--levels", levels, "--home", home)
    for side, order in (("bid", 1), ("ask", -1)):
        for what in ("price", "size"):
            shown = page.locator(f"#ladder tr.{side} td.{what}").all_text_contents()[::order]
            expected = [float(row[f"{side}_{what}"]) for row in book if row[f"{side}_{what}"]]
            assert expected and [float(text.replace(",", "")) for text in shown] == expected
    return int(seq)
