"""Dagster's definitions: an asset and a check for each table, and the jobs, sensors and schedules."""
