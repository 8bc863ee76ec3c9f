"""The scoring settings, as plain numbers for compiled code."""

from typing import NamedTuple

from repstream.scores import public
from repstream.scores.rolling import SHARE_UNIT
from repstream.settings import Settings
from repstream.times import LAST_TIME_US


class Rules(NamedTuple):
    """What kernels need of the settings. `rules_of` makes one."""

    low: float
    high: float
    theta: float
    tick_us: int
    require_transaction: bool
    deadline_us: int
    grace_us: int
    window_us: int
    frequency_floor: int
    unfair_billionths: int
    public_rule: int
    public_start: float
    public_alpha: float
    shared_draw: bool
    follows_guarded: bool


def rules_of(settings: Settings) -> Rules:
    public_rule = public.RULES[settings.public]
    strict = settings.require_transaction
    return Rules(
        low=float(settings.scale.low),
        high=float(settings.scale.high),
        theta=float(settings.theta),
        tick_us=settings.tick_us,
        require_transaction=strict,
        # A rating that needs no transaction takes its own wherever it lies in time.
        deadline_us=settings.rating_deadline_us if strict else LAST_TIME_US,
        grace_us=settings.grace_us if strict else LAST_TIME_US,
        window_us=settings.window_us,
        frequency_floor=settings.frequency_floor,
        unfair_billionths=round(settings.unfair_share * SHARE_UNIT),
        public_rule=public_rule,
        public_start=float(public.starting_score(public_rule, settings.public_start)),
        public_alpha=float(settings.public_alpha),
        shared_draw=settings.shared_draw,
        follows_guarded=settings.hidden == "guarded",
    )


def keeps_terms(settings: Settings) -> bool:
    """Prices and domains take memory, so they are kept only when an optional method is on."""
    from repstream.scores.registry import BUILT_IN

    return not {settings.hidden, *settings.scores} <= set(BUILT_IN)
