"""Every number that the detector rests on, in one record. docs/alerts.md shows where each enters.

All but the last two were set by hand, on the design markets of docs/evaluation.md.
"""

from typing import NamedTuple


class Constants(NamedTuple):
    # Time scales, in seconds.
    instant_s: float = 0.005  # stamps this close are as good as equal
    reaction_s: float = 0.15  # what other traders need to see an order and act on it
    renewal_s: float = 1.0  # a like cycle that starts this soon after another continues it
    pause_s: float = 20.0  # the longest wait between two cancels of one cycle
    minute_s: float = 60.0  # standing this long behind the price is worth about one repetition
    spell_s: float = 300.0  # how long a fill speaks for the hand that got it
    memory: int = 200  # events in a running mean or share, which gives it an error of a few percent

    # Which orders are one hand's.
    chance: float = 0.15  # two cancels are linked if fewer strangers than this are expected as near
    strictness: float = 16.0  # how much rarer than chance a match must be to speak for a hand

    # Pressure, in usual depths of five levels.
    smallest: float = 0.1  # a smaller cycle is not kept. The smallest prosecuted ones were 0.15
    half_levels: float = 6.0  # an order this far behind the best price counts half
    half_opposite: float = 0.4  # so does a cycle with this share of its size on the other side
    half_filled: float = 0.25  # and one whose hand traded this share of it

    # What is usual.
    tail_index: float = 1.7  # the rate of cycles falls at least as this power of their pressure
    prior_per_hour: float = 2.0  # honest cycles of a pressure of 1 or more that any market may have
    auction_per_hour: float = 0.1  # the same in auctions, per hour of the day's trading
    most_a_day: int = 2000  # cycles that are scored; a busier symbol leaves out its smallest
    most_alike: float = 100.0  # the most likeness for which one ordinary cycle counts
    crowded: float = 1.25  # more cycles of one pressure than this times the usual rate may be a campaign

    # How alike one hand's cycles are, as widths in the natural logarithm.
    size_width: float = 0.4  # of pressure, of the number of orders, and of the time stood
    manner_width: float = 0.65  # of lifetime and distance, and twice this for the time from a trade
    stray: float = 0.2  # the chance that any one trait of a cycle is unlike its hand's

    # The score.
    rare_per_hour: float = 0.2  # pressure that is rarer than this is evidence by itself
    repeat_weight: float = 0.33  # honest programs repeat themselves too, so the likelihood ratio counts less
    repeat_knee: float = 5.0  # and beyond this log10 ratio it grows only as its logarithm
    fill_weight: float = 1.25  # of the evidence of the owner's fills
    trader_share: float = 0.5  # of the usual cycles of a kind, the most that one honest trader is given
    unproven: float = 1.0  # the most that a lack of the owner's fills, or of one owner, takes away
    one_fill: float = 0.8  # the most evidence from one cycle, so that no coincidence alone names a trader
    harmless: float = 0.16  # a habit of this pressure adds at most 1 to a score; one twice as large, 4

    # Cases, in log10. With these, a few in a hundred searches of an untouched day flag someone.
    pair_slack: float = 1.5
    own_slack: float = 1.0

    # The threshold.
    least_hours: float = 4.0  # a shorter reference period is filled up with hours at the fitted rate
    most_outliers: int = 10  # high scores in a reference day that are taken for spoofing
    least_p_value: float = 0.001  # the tail was checked on about a thousand stretches of untouched trading
    # Fitted by benchmarks/fit_tail.py: the score that chance reaches once an hour, and the step by which it
    # becomes e times rarer.
    tail_location: float = 0.66
    tail_scale: float = 0.25


C = Constants()
