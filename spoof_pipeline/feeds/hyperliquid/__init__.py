"""The files of a Hyperliquid node, which name the wallet behind every order."""

from spoof_pipeline.feeds.hyperliquid.reader import HyperliquidReader

__all__ = ["HyperliquidReader"]
