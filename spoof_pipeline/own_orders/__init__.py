"""A firm's own order logs, and their join to the market's feed.

The join gives the same book, with `trader` set on the rows of the firm's resting orders and `other_trader` on
the fills that its orders took. Nothing downstream knows of logs.
"""
