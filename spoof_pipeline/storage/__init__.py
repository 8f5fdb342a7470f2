"""The home and what it holds: partitions, their fingerprints, and the warehouse."""

import os
from pathlib import Path

HOME_VARIABLE = "SPOOF_PIPELINE_HOME"


def locate_home(given: str | Path | None = None) -> Path:
    """The absolute path of the home: the one given, else the environment's, else ./spoof-home."""
    return Path(given or os.environ.get(HOME_VARIABLE) or "spoof-home").expanduser().resolve()
