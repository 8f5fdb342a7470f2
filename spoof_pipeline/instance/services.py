"""Dagster's web server and daemon on the home that SPOOF_PIPELINE_HOME names. `ui` runs this module."""

from spoof_pipeline.instance.internals.instance import serve
from spoof_pipeline.instance.lifecycle import dagster_home, instance_config
from spoof_pipeline.storage.home import Home

if __name__ == "__main__":
    home = Home.open()
    serve(dagster_home(home), instance_config(home))
