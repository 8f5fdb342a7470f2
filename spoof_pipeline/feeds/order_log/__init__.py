"""Order logs: tables of order events, and FIX drop copies.

`reports` turns the rows of either into one record. `chains` finds which reports are about one order, `states`
follows each order, `events` holds the result, and `book_rows` says what the book showed of it. `readers`
reads a log as the whole market; `spoof_pipeline.own_orders` joins one to a market's feed.
"""
