"""Landing: readers' chunks in, one stream of `Diffs` for each symbol-day out.

`cutting` parts the chunks into days; `spool` keeps those on disk; `day` puts a symbol-day together. `Landing`
does this for a home, `read_feeds` in a temporary folder, and `LiveReader` for bytes as they come.
"""

from spoof_pipeline.landing.intake import Intake
from spoof_pipeline.landing.landing import Landing, read_feeds
from spoof_pipeline.landing.live import LiveReader

__all__ = ["Intake", "Landing", "LiveReader", "read_feeds"]
