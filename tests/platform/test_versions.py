"""A step's version follows the code that it reaches, and nothing else."""

import pytest

from spoof_pipeline import __version__
from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.runner import Step
from spoof_pipeline.util import versions

SOURCES = {
    "kit.asset": '''
from kit import maths
from kit.schema import TABLE

def asset(rows):
    """Words."""
    from kit.late import offset
    return TABLE, maths.scaled(rows) + offset()  # a comment

def neighbour():
    return maths.unused()
''',
    "kit.maths": """
from kit.constants import FACTOR

class Scale:
    def of(self, x):
        return x * FACTOR

def scaled(x):
    return Scale().of(x)

@overload(scaled)
def _compiled(x):
    return 7

def unused():
    return 3
""",
    "kit.constants": "BASE = 2\nFACTOR = BASE * 1.5\nOTHER = 4",
    "kit.late": "def offset():\n    return 9",
    "kit.schema": 'TABLE = Table("t", "About it.", (Column("c", INT, "Means this.", low=0),))',
}


@pytest.fixture
def version_after(monkeypatch, tmp_path):
    """Of some roots, in modules given as text, after an edit."""

    def version(sources, roots, old="", new=""):
        assert any(old in text for text in sources.values())
        for name, text in sources.items():
            (tmp_path / name).write_text(text.replace(old, new), encoding="utf-8")
        monkeypatch.setattr(versions, "_files", lambda: {name: tmp_path / name for name in sources})
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        forget()
        return roots() if callable(roots) else versions.code_version(roots)

    def forget():
        versions._parsed.cache_clear()
        versions._kept_versions.cache_clear()

    yield version
    forget()


@pytest.mark.parametrize(
    "old, new, counts",
    [
        ("BASE = 2", "BASE = 3", True),
        ("BASE = 2", "BASE = 2.0", True),
        ("x * FACTOR", "x / FACTOR", True),
        ("return 9", "return 8", True),
        ("return 7", "return 6", True),
        ("low=0", "low=1", True),
        ("import FACTOR", "import OTHER as FACTOR", True),
        ("Words.", "Other words.", False),
        ("# a comment", "", False),
        ("Means this.", "Means that.", False),
        ("About it.", "On it.", False),
        ("x * FACTOR", "(x  *\n FACTOR)", False),
        ("return 3", "return 5", False),
        ("OTHER = 4", "OTHER = 5", False),
    ],
)
def test_which_edits_count(version_after, old, new, counts):
    roots = [("kit.asset", "asset")]
    assert (version_after(SOURCES, roots) != version_after(SOURCES, roots, old, new)) == counts


def test_the_full_version_tells_any_two_sources_apart_and_the_release_makes_nothing_stale(version_after):
    sources = {name: path.read_text(encoding="utf-8") for name, path in versions._files().items()}

    def both():
        return versions.full_version.__wrapped__(), [Step.version.func(step) for step in PIPELINE.steps]

    before = version_after(sources, both)
    after = version_after(sources, both, f'"{__version__}"', '"99.0"')
    assert before[0].startswith(f"{__version__}+")
    assert (after[0] != before[0], after[1]) == (True, before[1])


def test_an_edit_to_the_solver_changes_the_maps_and_leaves_the_books(version_after):
    sources = {name: path.read_text(encoding="utf-8") for name, path in versions._files().items()}
    steps = [PIPELINE.maker(name) for name in ("books", "spoof_maps")]
    before = [step.version for step in steps]
    sources["spoof_pipeline.model.spoof"] += "\nnp.seterr(all='raise')\n"
    after = version_after(sources, lambda: [Step.version.func(step) for step in steps])
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False]


def test_an_edit_to_the_detector_leaves_the_books_and_the_orders(version_after):
    sources = {name: path.read_text(encoding="utf-8") for name, path in versions._files().items()}
    steps = [PIPELINE.maker(name) for name in ("books", "orders", "cycle_shapes", "pressure", "scores")]
    before = [step.version for step in steps]
    sources["spoof_pipeline.detection.constants"] += "\nC = C._replace(memory=100)\n"
    after = version_after(sources, lambda: [Step.version.func(step) for step in steps])
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, True, False, False, False]
