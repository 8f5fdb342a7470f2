"""What the watch of one input has printed, kept across restarts."""

from __future__ import annotations

import fcntl
import json
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from spoof_pipeline.diffs import SymbolDay
from spoof_pipeline.errors import UserError
from spoof_pipeline.live.monitor import Raised
from spoof_pipeline.live.printer import ENTRY_BYTES, Entry, Printer
from spoof_pipeline.storage.home import Home
from spoof_pipeline.util.files import digest


class Printed:
    """Each symbol-day has a file whose first line, written over in place, is the time of its last indicator.

    Each later line is an alert. A line is written right after its output, so a crash can lose nothing.
    """

    _MARK = b"%20d\n"

    def __init__(self, home: Home, name: str, fresh: bool) -> None:
        self._folder = home.state / "watch" / digest(name)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._lock = (self._folder / "lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise UserError(
                f"{name} is being watched already. To watch it twice, give this one a --name"
            ) from None
        for file in self._folder.glob("*.printed") if fresh else ():
            file.unlink()
        self._earlier: dict[SymbolDay, tuple[Path, int, list[list]]] = {}
        self._printer = Printer(held=self._lock.fileno())

    def close(self) -> None:
        self._printer.close()
        self._lock.close()

    def _before(self, day: SymbolDay) -> tuple[Path, int, list[list]]:
        if day not in self._earlier:
            path = self._folder / f"{digest(*day)}.printed"
            whole_lines = (path.read_bytes() if path.exists() else b"").rpartition(b"\n")[0]
            mark, *alerts = whole_lines.split(b"\n")
            with path.open("ab") as file:
                file.truncate(len(whole_lines) + bool(whole_lines))
                file.write(b"" if whole_lines else self._MARK % -1)
            self._earlier[day] = path, int(mark or -1), [json.loads(line) for line in alerts]
        return self._earlier[day]

    def indicators_until(self, day: SymbolDay) -> int:
        """The time of the last indicator that an earlier watch printed, or -1."""
        return self._before(day)[1]

    def print_indicators(self, day: SymbolDay, times: Sequence[int], lines: Sequence[bytes]) -> None:
        """Lines of the same time are printed together, since the mark cannot tell them apart."""
        path, entries = str(self._before(day)[0]), list[Entry]()
        for time, same in groupby(zip(times, lines, strict=True), lambda pair: pair[0]):
            text = b"".join(line for _, line in same)
            if entries and len(entries[-1][0]) + len(text) <= ENTRY_BYTES:
                text = entries.pop()[0] + text
            entries.append((text, path, 0, self._MARK % time))
        self._printer.print(entries)

    def has_alert(self, raised: Raised) -> bool:
        """An alert that the end of the input cut short may come back longer, and under another id."""
        row = raised.alert.row
        return any(
            alert_id == row["alert_id"]
            or (cut_short and start <= row["end_time"] and row["start_time"] <= end)
            for alert_id, start, end, cut_short in self._before(raised.day)[2]
        )

    def print_alert(self, raised: Raised, line: bytes) -> None:
        entry = [raised.alert.row[name] for name in ("alert_id", "start_time", "end_time")]
        record = json.dumps([*entry, raised.cut_short]).encode() + b"\n"
        self._printer.print([(line, str(self._before(raised.day)[0]), None, record)])
