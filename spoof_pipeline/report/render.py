"""Templates to pages. A page holds its own style, code and data, and shares only plotly.js."""

from __future__ import annotations

import html
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from spoof_pipeline.report import paths, text
from spoof_pipeline.reviews.trail import History
from spoof_pipeline.util.naming import count
from spoof_pipeline.util.versions import full_version

_HERE = Path(__file__).parent
# Users' text is always escaped, so it can never look like either of these.
_SHARED_SCRIPT = re.compile(r'<script data-shared src="([^"]+)"></script>')
_SLOT = re.compile(r"<!--slot (\w+)-->.*?<!--end-->", re.DOTALL)


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Kept beside Python's own bytecode, if the install is writable."""

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(exist_ok=True)
            super().dump_bytecode(bucket)


@cache
def _static(name: str) -> Markup:
    return Markup((_HERE / "static" / name).read_text(encoding="utf-8"))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        bytecode_cache=_CompiledTemplates(str(_HERE / "__pycache__")),
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {
        one.__name__: one for one in (text.number, text.exact, text.duration, text.percent)
    }
    environment.globals |= {"static": _static, "paths": paths, "version": full_version(), "count": count}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def fill_slots(page: str, template: str, **values: Any) -> str:
    """Replace the parts of a finished page that change without its tables, by the template's of that name."""
    parts = {found[1]: found[0] for found in _SLOT.finditer(render(template, **values))}
    return _SLOT.sub(lambda found: parts.get(found[1], found[0]), page)


def with_reviews(page: str, item_id: str, history: History, raised: bool = True) -> str:
    """The page of an alert, a stretch or a case, with its state and reviews as they are now."""
    return fill_slots(page, "reviews.html", item_id=item_id, history=history, raised=raised)


def shared_script(code: str) -> str:
    """Wrapped so that a page can read the code back, and save itself as one file."""
    return f"share(function () {{\n{code}\n}});\n"


def plotly_file() -> Path:
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the report needs the package plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def plotly_script() -> str:
    return shared_script(plotly_file().read_text(encoding="utf-8"))


def alone(page: str) -> str:
    """The page without its links to the report's others."""
    return page.replace("<body>", '<body class="alone">', 1)


def self_contained(page: str, read: Callable[[str], str]) -> str:
    """The page `alone`, with its shared scripts inside. `read` takes a script's address."""
    return _SHARED_SCRIPT.sub(lambda found: f"<script>{read(html.unescape(found[1]))}</script>", alone(page))
