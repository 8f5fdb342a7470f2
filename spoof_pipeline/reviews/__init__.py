"""Analysts' verdicts: the trail that records them, and which of them counts for an alert."""
