"""Running the assets' functions, without Dagster: in a home or in memory, in this process or on workers."""
