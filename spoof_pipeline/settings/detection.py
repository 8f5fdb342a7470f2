"""Which stretches of the book are trusted, what raises an alert, and what is related to what."""

from collections import Counter
from typing import Literal

from pydantic import Field, field_validator

from spoof_pipeline.settings.section import Section

Evidence = Literal[
    "layers",
    "lifetime",
    "place",
    "trades",
    "side",
    "same-size",
    "standing",
    "excuses",
    "activity",
    "own-fills",
]


class BookSettings(Section):
    max_silence_s: float = Field(180.0, gt=0, le=1e6, description="A longer time without a row is a break.")


class AlertSettings(Section):
    budget: float = Field(
        0.2, gt=0, le=100, description="False alerts accepted per hour of a symbol's trading."
    )
    per_day: float | None = Field(
        None,
        gt=0,
        le=1e6,
        description="False alerts accepted in a day over all symbols. If set, it replaces `budget`.",
    )
    case_budget: float = Field(
        0.1, gt=0, le=1, description="False cases accepted among all traders, and again among all pairs."
    )
    window_s: float = Field(
        150.0, ge=10, le=1800, description="The stretch of trading that an alert's `p_value` refers to."
    )
    quiet_s: float = Field(
        45.0, ge=1, le=1800, description="The least time without a high score that ends an episode."
    )
    smallest_size: float = Field(
        0.1, ge=0.1, description="The least pressure that is scored, in usual depths of five levels."
    )
    imbalance_weight: float = Field(
        0.0, ge=0, le=2, description="The most that the Wasserstein distances add to a score or take from it."
    )
    min_market_orders: int = Field(
        200, ge=20, description="A reference period needs this many to set a threshold."
    )
    ignore: tuple[Evidence, ...] = Field(
        (), description="Kinds of evidence to do without, as in the ablation of docs/evaluation.md."
    )


class SymbolGroup(Section):
    together: tuple[str, ...]
    opposite: tuple[str, ...] = ()


class RelatedSettings(Section):
    symbols: tuple[SymbolGroup, ...] = Field(
        (),
        description="Groups of symbols whose prices move `together`, or `opposite` to those. A trader's "
        "cycles in one are set against their fills in all.",
    )
    accounts: dict[str, tuple[str, ...]] = Field(
        {}, description="Owners, each with their accounts. Alerts and cases name the owner."
    )

    @field_validator("accounts")
    @classmethod
    def _have_one_owner(cls, accounts: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        counts = Counter(name for owner, own in accounts.items() for name in {owner, *own})
        if shared := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"`{shared[0]}` stands in two groups; an account has one owner")
        return accounts

    def owners(self) -> dict[str, str]:
        """Each grouped account's owner."""
        return {account: owner for owner, accounts in self.accounts.items() for account in accounts}

    def symbols_of(self, symbol: str) -> dict[str, bool]:
        """The symbols that share a group with this one, each with whether it moves the opposite way."""
        return {
            other: (other in group.opposite) != (symbol in group.opposite)
            for group in self.symbols
            if symbol in (members := (*group.together, *group.opposite))
            for other in members
            if other != symbol
        }
