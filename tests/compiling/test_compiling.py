"""The cache of machine code and the compiling ahead, on a toy package."""

import multiprocessing
import os
import pty
import subprocess
import sys
import time
import tomllib
from collections import namedtuple
from pathlib import Path

import numba
import psutil
import pytest
from platform_tools import all_gone, started, wait_for

from spoof_pipeline.compiled import ahead, cache, kernel, listing
from spoof_pipeline.compiled.identity import type_name
from spoof_pipeline.util.files import lock

INNER = """
from spoof_pipeline.compiled import part
FACTOR, UNUSED = 2, 0
@part
def scaled(x):
    return FACTOR * x
"""
OUTER = """
from spoof_pipeline.compiled import kernel
from {toy} import inner
@kernel
def first(x):
    return inner.scaled(x) + 1
@kernel
def second(x):
    return x + 2
"""


class Toy:
    def __init__(self, folder, name):
        self.name, self.folder, self.listing = name, folder / name, folder / "kernels.toml"
        self.folder.mkdir()
        (self.folder / "__init__.py").touch()
        (self.folder / "inner.py").write_text(INNER)
        (self.folder / "outer.py").write_text(OUTER.format(toy=name))
        entry = '[[kernel]]\nname = "{}.outer:{}"\narguments = ["int64"]\n'
        self.listing.write_text("".join(entry.format(name, one) for one in ("gone", "first", "second")))

    def load(self):
        """As a new process would."""
        for module in [module for module in sys.modules if module.partition(".")[0] == self.name]:
            del sys.modules[module]
        return __import__(f"{self.name}.outer").outer

    def edit(self, old, new):
        (self.folder / "inner.py").write_text((self.folder / "inner.py").read_text().replace(old, new))

    def files(self):
        return sorted(self.folder.rglob("*.nbc"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(ahead, "_LOG_EVERY_S", 600)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return Toy(tmp_path, f"toy_{tmp_path.name}")


def answer(function):
    """Its result for 10, and whether it had to be compiled."""
    return function(10), bool(function.stats.cache_misses)


def turn_of(function):
    return lock(function._cache.path((numba.int64,)).with_suffix(".lock"))


def test_only_an_edit_that_a_kernel_reaches_compiles_it_again(toy):
    assert answer(toy.load().first) == (21, True)
    toy.edit("2, 0\n", "2, 1\n\n# a comment\n")
    assert answer(toy.load().first) == (21, False)
    toy.edit("2, 1", "3, 1")
    assert answer(toy.load().first) == (31, True)
    running = toy.load()
    toy.edit("FACTOR * x", "FACTOR + x")
    assert answer(running.first) == (31, False)
    assert answer(toy.load().first) == (14, True)
    assert len(toy.files()) == 1


def test_named_tuples_that_differ_in_the_order_of_their_fields_share_no_code():
    one, other = (numba.typeof(namedtuple("Pair", fields)(1, 2)) for fields in ("a b", "b a"))
    assert type_name(one) != type_name(other)


def test_a_damaged_file_is_made_again(toy):
    toy.load().second(10)
    (file,) = toy.files()
    file.write_bytes(file.read_bytes()[:-9])
    assert [answer(toy.load().second) for _ in range(2)] == [(12, True), (12, False)]


def test_where_the_code_is_kept(toy, tmp_path, monkeypatch):
    (toy.folder / "__pycache__").touch()  # so no folder can be made there, not even by root
    monkeypatch.setenv("XDG_CACHE_HOME", str(toy.listing))
    assert [answer(toy.load().second) for _ in range(2)] == [(12, True)] * 2
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    assert [answer(toy.load().second) for _ in range(2)] == [(12, True), (12, False)]
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "named"))
    toy.load().second(10)
    assert sorted(path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbc")) == [
        "named",
        "user",
    ]


def test_constants_do_not_multiply_the_signatures():
    @kernel
    def plus(x, y):
        return x + y

    assert numba.njit(lambda x: plus(x, 1) + plus(x, 2))(1) == 5
    assert len(plus.signatures) == 1


def test_a_process_compiles_another_kernel_until_the_one_it_waits_for_is_free(toy, monkeypatch, capsys):
    outer = toy.load()
    turn, kept_meanwhile = turn_of(outer.first), []
    turn.acquire()

    def holder_dies(seconds):
        kept_meanwhile.extend(file.name.split(".")[1] for file in toy.files())
        turn.release()

    monkeypatch.setattr(cache.time, "sleep", holder_dies)
    with ahead.compiling(1, toy.listing):
        assert answer(outer.first) == (21, True)
    assert kept_meanwhile == ["second"]
    assert capsys.readouterr().err == "Compiling for this machine, only once: 0 of 2 kernels ready\n"


def test_a_listed_kernel_that_cannot_be_compiled_is_passed_over(toy, monkeypatch):
    def out_of_date(signature):
        raise IndexError

    jobs = listing.read(toy.listing)
    monkeypatch.setattr(jobs[0].kernel, "compile_unless_taken", out_of_date)
    assert ahead._compile_one(jobs)
    assert [file.name.split(".")[1] for file in toy.files()] == ["second"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_share_one_line_and_outlive_one_that_is_killed_in_its_turn(toy, capfd):
    outer, fork = toy.load(), multiprocessing.get_context("fork")
    at_work, results = fork.Event(), fork.SimpleQueue()

    def stuck():
        outer.first._compiler.compile = lambda *_: (at_work.set(), time.sleep(600))
        outer.first(10)

    with ahead.compiling(1, toy.listing):
        killed = fork.Process(target=stuck, daemon=True)
        killed.start()
        assert at_work.wait(60)
        workers = [
            fork.Process(target=lambda: results.put(answer(outer.first)), daemon=True) for _ in range(2)
        ]
        for worker in workers:
            worker.start()
        killed.kill()
        for worker in (killed, *workers):
            worker.join(120)
    assert [worker.exitcode for worker in workers] == [0, 0]
    assert sorted(results.get() for _ in workers) == [(21, False), (21, True)]
    assert capfd.readouterr().err.count("Compiling") == 1


def test_a_waiting_process_takes_the_others_result(toy, monkeypatch, capsys):
    waiting, other = toy.load().second, toy.load().second
    turn = turn_of(waiting)
    turn.acquire()
    monkeypatch.setattr(cache.time, "sleep", lambda seconds: (turn.release(), other(10)))
    assert answer(waiting) == (12, False)
    assert capsys.readouterr().err == ""


def test_helpers_compile_ahead_and_a_warm_run_has_none(toy, capsys):
    before = psutil.Process().children()
    with ahead.compiling(2, toy.listing):
        wait_for(lambda: len(toy.files()) == 2, "the helper's work", 120)
    outer = toy.load()
    with ahead.compiling(2, toy.listing):
        assert set(psutil.Process().children()) <= set(before)
        assert [answer(outer.first), answer(outer.second)] == [(21, False), (12, False)]
    assert capsys.readouterr().err == ""


def test_a_helper_ends_with_a_parent_that_is_killed(toy):
    toy.edit(
        "FACTOR,",
        "import os, time\nif 'PARENT' in os.environ: time.sleep(600)\nos.environ['PARENT'] = ''\nFACTOR,",
    )
    script = f"""
import pathlib, time
from spoof_pipeline.compiled.ahead import compiling
with compiling(2, pathlib.Path({str(toy.listing)!r})):
    print(flush=True)
    time.sleep(600)
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with started(sys.executable, "-c", script, stdout=subprocess.PIPE, env=environment) as parent:
        parent.stdout.readline()
        helpers = psutil.Process(parent.pid).children()
        assert len(helpers) == 1
        parent.kill()
        all_gone(helpers)


def test_on_a_terminal_the_line_is_wiped(toy, monkeypatch):
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stream, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stream)
        outer = toy.load()
        with ahead.compiling(1, toy.listing):
            outer.second(10)
        print(file=stream, flush=True)
        line = shown.readline()
    assert line == b"\r\x1b[KCompiling for this machine, only once: 0 of 2 kernels ready\r\x1b[K\r\n"


def test_the_listing_is_that_of_a_real_run(tmp_path):
    script, fresh = Path(__file__).parents[1] / "list_kernels.py", tmp_path / "kernels.toml"
    subprocess.run([sys.executable, script, fresh], check=True, capture_output=True)
    listed = listing.read(listing.LISTING)
    assert set(listed) == set(listing.read(fresh)), "run `make docs`, which lists them anew"
    assert len(listed) == len(tomllib.loads(fresh.read_text())["kernel"]) > 5
    assert not [job for job in listed if job.kernel.is_missing(job.signature)]


HASHES = """
import importlib, pathlib, spoof_pipeline
from spoof_pipeline.compiled.cache import Kernel
from spoof_pipeline.compiled.identity import code_hash
root = pathlib.Path(spoof_pipeline.__file__).parent
for path in sorted(path for path in root.rglob("*.py") if b"\\n@kernel" in path.read_bytes()):
    module = importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
    print(*(code_hash(value) for value in vars(module).values() if isinstance(value, Kernel)))
"""


def test_every_kernel_has_the_same_name_in_another_process(capsys):
    """Or it would be compiled in every run."""
    exec(HASHES, {})
    here = capsys.readouterr().out
    assert len(set(here.split())) > 40
    assert subprocess.check_output([sys.executable, "-c", HASHES], text=True) == here
