"""What Dagster injects into a run.

home         where everything is kept
io_manager   loads and stores partitions
warehouse    the DuckDB file
workspace    the settings that a launch changes
workers      local processes, or a Dask cluster
inbox        the folder that the sensor watches
"""
