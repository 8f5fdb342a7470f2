"""The name under which every home's dagster.yaml loads the instance class. It must not move."""

from spoof_pipeline.instance.internals.instance import Instance

__all__ = ["Instance"]
