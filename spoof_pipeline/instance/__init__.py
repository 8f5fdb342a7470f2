"""Dagster's instance in the home: its runs, events and partitions, and the services on it."""
