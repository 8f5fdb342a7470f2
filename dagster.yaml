# Dagster's instance. Each home gets a copy as dagster/dagster.yaml, which is yours to edit.
instance_class:
  module: spoof_pipeline.resources.dagster_internals
  class: Instance

telemetry:
  enabled: false

# Each run spreads its symbol-days over the workers that the settings name.
concurrency:
  runs:
    max_concurrent_runs: 2

run_queue:
  dequeue_interval_seconds: 2

retention:
  sensor:
    purge_after_days:
      skipped: 1
      failure: 30
      success: 30
  schedule:
    purge_after_days: 30

nux:
  enabled: false
