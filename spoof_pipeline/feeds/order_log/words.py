"""What an order log's words and FIX's codes mean."""

from __future__ import annotations

import re
import unicodedata

from spoof_pipeline.diffs import ASK, BID, NO_SIDE
from spoof_pipeline.feeds.table.cells import NO_VALUE

UNKNOWN, BLANK = -2, -1

# What a report says. Stored as these codes, so they never change.
IGNORED = 0  # nothing about the order's state: a refused cancel or replace, a session message
PENDING_NEW = 1
PENDING = 2  # a cancel or a replace was asked for
NEW = 3
REPLACED = 4
PARTIAL = 5  # a fill that leaves some of the order
FILLED = 6  # any other fill
CANCELLED = 7  # or expired, or suspended
REDUCED = 8
REJECTED = 9
RESTATED = 10  # the venue says what the order is now, and may have changed it
STATUS = 11  # an answer to a question: nothing happened at its time
BUSTED = 12  # an earlier fill was cancelled or corrected
TRIGGERED = 13
UPDATED = 14  # left to the status column; without one, a replace
SUBMITTED = 15  # a request where the account's orders are also reported as new; else the order works
MASS_CANCEL = 16  # of all open orders of its session, account and side, as far as it gives those
HELD = 17  # accepted, but kept out of the book. Stored as NEW, with the style DORMANT

# How an order meets the book.
LIMIT, IMMEDIATE, STOP_LIMIT, PEGGED, MARKET, DORMANT = range(6)
CROSS = 3  # in place of a side: both at once, and not in the book
# Its part in a trade.
MAKER, TAKER = range(2)

SETTING_WORDS = {
    "pending": PENDING, "new": NEW, "replaced": REPLACED, "traded": PARTIAL, "filled": FILLED,
    "cancelled": CANCELLED, "rejected": REJECTED, "ignored": IGNORED,
}  # fmt: skip


def _table(words: dict[int, str]) -> dict[str, int]:
    return {word: code for code, listed in words.items() for word in listed.split()}


# ExecType (150) and OrdStatus (39) share their codes.
_FIX_EVENTS = _table({
    NEW: "0", PARTIAL: "1", FILLED: "2 f", CANCELLED: "3 4 9 c", REPLACED: "5", PENDING: "6 e", REJECTED: "8",
    PENDING_NEW: "a", RESTATED: "d", BUSTED: "g h", STATUS: "i", TRIGGERED: "l", IGNORED: "7 b j k m n",
})  # fmt: skip
_LETTER_EVENTS = _table(
    {NEW: "n a o", REPLACED: "m u", PARTIAL: "p pf", FILLED: "f e t", CANCELLED: "c x d", REJECTED: "j"}
)
# The event codes of MiFID II's order records (RTS 24).
_MIFID_EVENTS = _table({
    NEW: "newo", TRIGGERED: "trig", REPLACED: "reme rema remh", IGNORED: "chme chmo", PARTIAL: "parf",
    CANCELLED: "came camo expi", REJECTED: "remo",
})  # fmt: skip
_WHOLE_WORDS = _MIFID_EVENTS | _table({HELD: "presubmitted held", NEW: "notfilled"})
_FIX_MESSAGES = _table({PENDING_NEW: "d", PENDING: "f g", BLANK: "8", IGNORED: "0 1 2 3 4 5 9 a h j"})
_CANCEL = "cancel|cxl|canx|delet|remov|withdr|pull|kill"
_REPLACE = "replac|amend|modif|(?<!ex)chang|repric|rpl|alter|edit"
_ASKED = "pend|request|req$|sent$|submit|await|ing$"
# A status is read only if it is made of these, or plainly says that the order was cancelled or rejected.
_STEMS = (
    f"{_CANCEL}|cancell(ation)?|withdraw[an]l?|replac(ement)?|amend(ment)?|modif(y|ied|ication)|chang|repric|"
    "rpl|alter|edit|pend|req(uest)?|sent|submit+|await|rej(ect(ion)?)?|refus|denied|fail(ure)?|error|invalid|"
    "toolate|bust|correct(ion)?|broken|break|revers(al)?|trad|fill|exec(ut(ion)?)?|match|complet(ely)?|"
    "heartbeat|logon|logout|calculated|stopped|clearing|status|report|rpt|updat|receiv|part(ial|ially|ly)?|"
    "full?y?|reduc(tion)?|decreas|expir(y|ation)?|done|forday|dfd|closed|(ur)?out|suspend|laps|purg|"
    "(in|de)?activ(at)?|unfilled|restat(ement)?|refresh|replenish|(un)?trigger|elect|new|ack(nowledge?(ment)?)?|"
    "add|accept|open|work|liv|book|plac(ement)?|insert|ent(er|ry)|creat|rest|confirm|order|single|qty|size|"
    "price|mass|all|to|and|ok|success(ful)?|event|by|on|for|user|client|system|exchange|venue|broker|api|"
    "manual|auto|unsolicited|scheduled|disconnect|validation|bidding|auction|passive|aggressive|self|stp|"
    "ioc|fok|limit|market|remainder"
)
_KNOWN = re.compile(f"(({_STEMS})(e|e?d|ing|s|al|(at|it)?ion)?)+|er|nos")
_ENDED = re.compile("(?<!un)(?<!not)(cancell?ed|expired|rejected)")
# The first pattern found in a word holds.
_EVENT_PATTERNS = (
    (BLANK, "^(exec(ution)?(report|rpt)|er)$"),
    (IGNORED, f"({_CANCEL}|{_REPLACE}).*(rej|fail|denied)|(rej|fail).*({_CANCEL}|{_REPLACE})|toolate"),
    (REJECTED, "rej|refus|denied|fail|error|invalid"),
    (BUSTED, f"bust|correct|broken|break|^(trade|fill|exec(ution)?)({_CANCEL}|{_REPLACE}|revers)"),
    (IGNORED, "heartbeat|logon|logout|calculated|^stopped|clearing|statusrequest"),
    (PENDING, f"(?=.*({_CANCEL}|{_REPLACE}|updat)).*({_ASKED})"),
    (HELD, "untrig|(pend|await).*trigger|trigger.*pend"),
    (SUBMITTED, "^(order)?submitted$"),
    (PENDING_NEW, "pend|request|req$|^(order|new)?(sent|submit)|await|newordersingle|^nos$|^received"),
    (MASS_CANCEL, f"mass({_CANCEL})|({_CANCEL})all"),
    (REDUCED, f"^part(ial|ially)?({_CANCEL})|reduc|decreas"),
    (REPLACED, _REPLACE),
    (CANCELLED, f"{_CANCEL}|expir|doneforday|^(dfd|done|closed)$|^(ur)?out$|suspend|lapse|purg|(in|de)activ"),
    (PARTIAL, "^(order)?part"),
    (NEW, "^unfilled"),
    (FILLED, "fill|trade|exec|match|^complete"),
    (RESTATED, "restat|refresh|replenish"),
    (STATUS, "status"),
    (TRIGGERED, "trigger|activated|elected"),
    (UPDATED, "updat"),
    (
        NEW,
        "new|^(order)?(ack|add)|accept|open|work|live|activ|book|plac|insert|ent(er|ry)|creat|rest|confirm",
    ),
)
_SIDES = _table({
    BID: "1 3 b buy buyi bid bought bot buyer long buyminus buytocover buycover cover bc "
    "buytoopen buytoclose",
    ASK: "2 4 5 6 s sell ask offer a sold sld seller short ss sse sx sl sellplus sellshort shortsell sshort "
    "selllong sellshortexempt shortexempt selltoopen selltoclose",
    CROSS: "8 9 cross crossshort",
})  # fmt: skip
# FIX's letters. A spread is bought "as defined"; subscribing, lending and the like are not in a book.
_FIX_SIDES = _table({BID: "b", ASK: "c h", CROSS: "7 a d e f g"})
_ORDER_TYPES = _table({
    LIMIT: "2 7 8 i l limit lmt lim limitorder limitmaker postonly iceberg",
    MARKET: "1 k m market mkt marketorder mtl markettolimit marketlimit mktprt marketwithprotection",
    IMMEDIATE: "3 5 a b j r stop stp stopmarket stoploss takeprofit takeprofitmarket mit moc moo loc loo "
    "marketonclose limitonclose marketonopen limitonopen ioc fok fak limitioc limitfok",
    STOP_LIMIT: "4 stoplimit stplmt stoplosslimit takeprofitlimit lit",
    PEGGED: "p peg pegged midpoint midpeg hidden",
})  # fmt: skip
# For an auction too: such orders wait outside the continuous book.
_NEVER_RESTING = _table({
    IMMEDIATE: "2 3 4 7 9 b ioc fok fak immediateorcancel fillorkill fillandkill opg cls ato atc auc gfa "
    "attheopening attheopen attheclose atcrossing goodforauction"
})  # fmt: skip
_LIQUIDITY = _table({
    MAKER: "1 a m add added adding addedliquidity maker passive provide provider resting",
    TAKER: "2 r t remove removed removing removedliquidity taker take aggressive aggressor",
})  # fmt: skip
_FLAGS = _table({1: "y yes true t 1", 0: "n no false f 0"})


def bare(word: str) -> str:
    """Without case, spaces and punctuation, or the prefix of an enumeration as in `OrdStatus.NEW`."""
    word = unicodedata.normalize("NFKC", word).casefold()
    word = re.sub(r"(?<=\d)[.,]0$|^[a-z_]{4,}(\.|::)(?=[a-z])|^(ord(er)?_?status|exec_?type|side)_", "", word)
    return "" if word in NO_VALUE else re.sub(r"[\W_]+", "", word)


def event(word: str, fix_codes: bool) -> int:
    word = bare(word)
    if len(word) <= 1 or word in _LETTER_EVENTS:
        return (_FIX_EVENTS if fix_codes else _LETTER_EVENTS).get(word, UNKNOWN) if word else BLANK
    if word in _WHOLE_WORDS:
        return _WHOLE_WORDS[word]
    if len(word) > 60 or not _KNOWN.fullmatch(word):  # such as "CancelledByRisk"
        ended = _ENDED.search(word)
        if not ended or re.search("pend|request|fail|bust|trade(?!r)", word):
            return UNKNOWN
        if "rejected" not in word:
            return CANCELLED
    return next((code for code, pattern in _EVENT_PATTERNS if re.search(pattern, word)), UNKNOWN)


def message(word: str) -> int:
    """By MsgType (35). An execution report says nothing by its type."""
    return _FIX_MESSAGES.get(bare(word), UNKNOWN) if len(bare(word)) == 1 else event(word, False)


def transaction(word: str) -> int:
    """By ExecTransType (20), which FIX 4.3 merged into ExecType."""
    return {"1": BUSTED, "cancel": BUSTED, "2": BUSTED, "correct": BUSTED, "3": STATUS, "status": STATUS}.get(
        bare(word), BLANK
    )


def side(word: str, fix_codes: bool = False) -> int:
    if fix_codes and bare(word) in _FIX_SIDES:
        return _FIX_SIDES[bare(word)]
    return ASK if word == "-1" else _SIDES.get(bare(word), UNKNOWN) if bare(word) else NO_SIDE


def order_type(word: str) -> int:
    return _ORDER_TYPES.get(bare(word), BLANK)


def time_in_force(word: str) -> int:
    return _NEVER_RESTING.get(bare(word), BLANK)


def liquidity(word: str) -> int:
    return _LIQUIDITY.get(bare(word), BLANK)


def flag(word: str) -> int:
    return _FLAGS.get(bare(word), BLANK)
