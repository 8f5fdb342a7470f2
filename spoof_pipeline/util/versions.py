"""Versions derived from the source, so that a changed constant or formula makes stored results stale.

The version of a function is a hash of its syntax tree and of every top-level definition in this package that
it names, directly or through others. Comments, docstrings, descriptions and formatting do not count. Data
files and other packages do not count either.
"""

from __future__ import annotations

import ast
import hashlib
import json
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from spoof_pipeline import __version__
from spoof_pipeline.util.atomic import write_text
from spoof_pipeline.util.files import cache_folder

Name = tuple[str, str]  # a module, and a top-level name in it or EVERYTHING
EVERYTHING = "*"  # of a package, this includes its modules

_PACKAGE, _ROOT = "spoof_pipeline", Path(__file__).parents[1]
_NOT_FOLLOWED = {
    (f"{_PACKAGE}.settings", "Settings"),  # it names every section, and a step reads only those it declares
    (f"{_PACKAGE}.compiled.cache", "Kernel"),  # how machine code is kept changes no result
}
_DESCRIPTION_AT = {"Table": 1, "Column": 2}  # the position of the argument that is only documentation


@cache
def full_version() -> str:
    """The release and a hash of the source, as in `0.3.0+1a2b3c4d`. It makes no result stale."""
    return f"{__version__}+{_source_hash()[:8]}"


def _source_hash() -> str:
    return _hash(name.encode() + file.read_bytes() for name, file in _files().items())


def name_of(definition: Any) -> Name:
    """The top-level name under which a function or class is written."""
    return definition.__module__, definition.__qualname__.partition(".")[0]


def code_version(roots: Iterable[Name]) -> str:
    """A hash of the definitions that the roots reach. Parsing is slow, so answers are kept on disk."""
    roots = sorted(roots)
    if not all(module in _files() for module, _ in roots):
        return _hash_reached(roots)
    path, kept = _kept_versions()
    if (key := json.dumps(roots)) not in kept:
        kept[key] = _hash_reached(roots)
        with suppress(OSError):
            write_text(path, json.dumps(kept))
    return kept[key]


def _hash(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


@cache
def _files() -> dict[str, Path]:
    """The package's modules by name."""
    paths = (
        Path(folder, name)
        for folder, _, names in os.walk(_ROOT, followlinks=True)
        for name in names
        if name.endswith(".py")
    )
    return {
        ".".join((_PACKAGE, *path.relative_to(_ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
        for path in sorted(paths)
    }


@cache
def _kept_versions() -> tuple[Path, dict[str, str]]:
    path = cache_folder() / f"versions-{_hash([os.fsencode(_ROOT)])}.json"
    sources = _source_hash()
    with suppress(OSError, ValueError):
        if (kept := json.loads(path.read_bytes())).get("sources") == sources:
            return path, kept
    return path, {"sources": sources}


def _hash_reached(roots: list[Name]) -> str:
    followed = {*_files(), *(module for module, _ in roots)}
    seen, waiting, code = set(_NOT_FOLLOWED), list(roots), set[bytes]()
    while waiting:
        reached = module, name = waiting.pop()
        if reached in seen or module not in followed:
            continue
        seen.add(reached)
        if name == EVERYTHING:
            waiting += ((inner, EVERYTHING) for inner in _files() if inner.startswith(f"{module}."))
        texts, named = _parsed(module).look_up(name)
        code.update(texts)
        waiting += named
    return _hash(sorted(code))


class _Module:
    """A module's top-level statements, by the names that they define, and its imports."""

    def __init__(self, name: str, source: bytes) -> None:
        self.name, tree = name, ast.parse(source)
        self.imports = dict(_imports(tree))
        self.statements: dict[str, list[ast.stmt]] = defaultdict(list)
        for statement in tree.body:
            if not isinstance(statement, ast.Import | ast.ImportFrom) and not _is_docstring(statement):
                # One that defines nothing may change anything, so it counts wherever the module does.
                for defined in (*(_defined_by(statement) or [""]), EVERYTHING):
                    self.statements[defined].append(statement)
        self.look_up = cache(self._look_up)

    def _look_up(self, name: str) -> tuple[list[bytes], list[Name]]:
        """The code of a name, and the names that it uses."""
        statements = self.statements.get(name, [])
        named = [used for statement in statements for used in self._named(statement)]
        named += [self.imports[name]] if name in self.imports else []
        return [_canonical(statement).encode() for statement in statements], [*named, (self.name, "")]

    def _named(self, node: ast.AST) -> Iterator[Name]:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            module, name = self.imports.get(node.value.id, ("", ""))
            if name == EVERYTHING:
                yield _member(module, node.attr)
                return
        if isinstance(node, ast.Name) and (node.id in self.statements or node.id in self.imports):
            yield self.name, node.id
        for child in ast.iter_child_nodes(node):
            yield from self._named(child)


@cache
def _parsed(module: str) -> _Module:
    path = _files().get(module) or Path(sys.modules[module].__file__ or "")
    return _Module(module, path.read_bytes())


def _member(module: str, name: str) -> Name:
    return (f"{module}.{name}", EVERYTHING) if f"{module}.{name}" in _files() else (module, name)


def _imports(tree: ast.Module) -> Iterator[tuple[str, Name]]:
    """What each imported name stands for, wherever in the module the import is. None is relative."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield alias.asname or alias.name, _member(node.module or "", alias.name)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                bound = alias.name if alias.asname else alias.name.partition(".")[0]
                yield alias.asname or bound, (bound, EVERYTHING)


def _defined_by(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        # Under numba's `@overload(f)`, a function that nothing names is the compiled form of `f`.
        calls = (call for call in statement.decorator_list if isinstance(call, ast.Call))
        overloads = (call for call in calls if ast.unparse(call.func).endswith("overload"))
        return [statement.name, *(ast.unparse(call.args[0]) for call in overloads)]
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", ast.Pass())]
    if isinstance(statement, ast.For):
        return []
    return [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _canonical(node: Any) -> str:
    """Like `ast.dump`, without documentation and without the empty fields that differ between Pythons."""
    if isinstance(node, list):
        kept = (item for item in node if not _is_docstring(item) and not _is_description(item))
        return f"[{','.join(map(_canonical, kept))}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = dict(ast.iter_fields(node))
    if isinstance(node, ast.Call) and (at := _DESCRIPTION_AT.get(getattr(node.func, "id", ""))):
        fields["args"] = node.args[:at] + node.args[at + 1 :]
    shown = (f"{name}={_canonical(value)}" for name, value in fields.items() if value not in (None, []))
    return f"{type(node).__name__}({','.join(shown)})"


def _is_description(node: Any) -> bool:
    return isinstance(node, ast.keyword) and node.arg == "description"
