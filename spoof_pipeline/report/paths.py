"""Where each page lies, from the report's folder."""

import hashlib
from urllib.parse import quote

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.util.naming import folder_name

INDEX = "index.html"
MODELS = "models.html"
COVERAGE = "coverage.html"
MOMENT = "moment"  # at the desk only
CASES = "cases"
THEORY = "theory.html"
PLOTLY = "plotly.js"
CASE_PREFIX = "case-"  # of the id of a trader's case
DESK_HOST, DESK_PORT = "127.0.0.1", 3001


def desk_address(path: str = "", port: int = DESK_PORT) -> str:
    """Where the desk serves a page. The queue is at the empty path."""
    return f"http://{DESK_HOST}:{port}/{path}"


def symbol_folder(symbol: str) -> str:
    """Without percent signs, which browsers and mail programs would decode once too often."""
    return folder_name(symbol).replace("%", "~")


def day_path(day: SymbolDay) -> str:
    return f"days/{symbol_folder(day.symbol)}/{day.date}.html"


def theory_path(day: SymbolDay) -> str:
    return f"days/{symbol_folder(day.symbol)}/{day.date}.theory.html"


def drift_path(symbol: str) -> str:
    return f"days/{symbol_folder(symbol)}/weights.js"


def case_id(trader: str) -> str:
    """No name gets into a path. `items.CASES` gives the same in SQL."""
    return CASE_PREFIX + hashlib.sha256(trader.encode(errors="replace")).hexdigest()[:12]


def item_path(item_id: str) -> str:
    """Of an alert, a stretch or a case."""
    return f"{CASES if item_id.startswith(CASE_PREFIX) else 'alerts'}/{quote(item_id, safe='')}.html"


alert_path = item_path


def bundle_name(item_id: str) -> str:
    return f"{'' if item_id.startswith(CASE_PREFIX) else 'alert-'}{quote(item_id, safe='')}.zip"
