"""`NUMBA_DISABLE_JIT=1`, under which kernels can be debugged."""

import os
import subprocess

import pandas as pd
from platform_tools import COMMAND, MONDAY, TABLES, call, query

from spoof_pipeline.simulation.market import MarketLaws, Simulation, Spoof
from spoof_pipeline.simulation.market_files import write_diffs


def test_plain_python_gives_the_tables_that_compiled_kernels_give(tmp_path):
    feed, laws = tmp_path / "day.csv", MarketLaws(length_s=150, frequency_s=0.5)
    write_diffs(Simulation("A", MONDAY, laws, 1, [Spoof(start_s=40, cycles=10)]), feed)
    compiled, plain = tmp_path / "compiled", tmp_path / "plain"
    call("run", feed, "--home", compiled)
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(
        [*COMMAND, "run", feed, "--home", plain], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "Warning" not in run.stderr
    assert query(plain, "FROM monitoring_indicators")
    for table in TABLES:
        frames = (pd.DataFrame(query(home, f"FROM {table}")) for home in (plain, compiled))
        pd.testing.assert_frame_equal(*frames, rtol=1e-6, obj=table)
