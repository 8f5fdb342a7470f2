"""All that reaches into Dagster's private modules. `test_dagster_internals.py` fails if an upgrade breaks it.

patching.py   changes that fail at once if their target is gone
sqlite.py     a quicker SQLite storage, in the same files
runs.py       the assets and partitions of a run
events.py     storing many assets' events at once
removal.py    removing events: of forgotten days, and old ones
instance.py   the instance that uses these, and Dagster's services on it
"""
