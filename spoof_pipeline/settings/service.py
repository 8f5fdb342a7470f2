"""The workers, the inbox, the schedule and the webhook."""

import re
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from spoof_pipeline.settings.section import Section


class ServiceSettings(Section):
    workers: int | None = Field(
        None,
        ge=1,
        le=1024,
        description="Local processes that run symbol-days. By default, one for each core and 4 GB of memory.",
    )
    scheduler: str | None = Field(None, description="The address of a Dask scheduler to use in their place.")
    history_days: float = Field(
        30.0,
        ge=0,
        description="How long Dagster keeps the logs of runs, and events that later ones replaced.",
    )
    inbox_quiet_s: float = Field(
        10.0, ge=0, le=86_400, description="A file in the inbox counts as whole once unchanged this long."
    )
    nightly_at: str = Field("02:00", description="When the nightly backfill starts. Read when `ui` starts.")
    nightly_timezone: str = Field("UTC", description="The zone of `nightly_at`.")
    webhook_url: str | None = Field(None, description="Each new alert is posted here as JSON.")
    webhook_attempts: int = Field(
        4, ge=1, le=8, description="Tries in a row, with doubling pauses. Then the alert waits for next time."
    )
    webhook_timeout_s: float = Field(5.0, gt=0, le=60, description="How long one try may take.")

    @field_validator("nightly_at", mode="before")
    @classmethod
    def _time_of_day(cls, value: object) -> str:
        if found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value)):
            return f"{found[1]:0>2}:{found[2]}"
        raise ValueError('must be a time of day, such as "02:30"')

    @field_validator("nightly_timezone")
    @classmethod
    def _zone(cls, value: str) -> str:
        try:
            return ZoneInfo(value).key
        except (KeyError, ValueError, OSError):
            raise ValueError('must be a zone such as "America/Toronto"') from None

    @field_validator("webhook_url")
    @classmethod
    def _web_address(cls, value: str | None) -> str | None:
        parts = urlsplit(value or "")
        if value and not (parts.scheme in ("http", "https") and parts.hostname):
            raise ValueError("must start with http:// or https://")
        return value or None
