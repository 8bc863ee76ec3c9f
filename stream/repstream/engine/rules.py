"""The scoring settings, as plain numbers for compiled code."""

from typing import NamedTuple

from repstream.scores import public
from repstream.scores.rolling import SHARE_UNIT
from repstream.settings import Settings
from repstream.times import DAY

ANYONE, SELLERS, BUYERS = range(3)  # whose received ratings count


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
    follows_earned: bool
    earned: bool
    half_life_days: float
    allow_imported: bool
    rated: int
    full_stake: float
    revise: bool

    @property
    def follows_a_fold(self) -> bool:
        """Whether the public score's guide is worked out in compiled code alone."""
        return self.follows_guarded or self.follows_earned


def rules_of(settings: Settings) -> Rules:
    public_rule = public.RULES[settings.public]
    return Rules(
        low=float(settings.scale.low),
        high=float(settings.scale.high),
        theta=float(settings.theta),
        tick_us=settings.tick_us,
        require_transaction=settings.require_transaction,
        deadline_us=settings.rating_deadline_us,
        grace_us=settings.grace_us,
        window_us=settings.window_us,
        frequency_floor=settings.frequency_floor,
        unfair_billionths=round(settings.unfair_share * SHARE_UNIT),
        public_rule=public_rule,
        public_start=float(public.starting_score(public_rule, settings.public_start)),
        public_alpha=float(settings.public_alpha),
        shared_draw=settings.shared_draw,
        follows_guarded=settings.hidden == "guarded",
        follows_earned=settings.hidden == "earned",
        earned=settings.uses_earned,
        half_life_days=settings.half_life_us / DAY,
        allow_imported=settings.allow_imported,
        rated={"anyone": ANYONE, "sellers": SELLERS, "buyers": BUYERS}[settings.rated],
        full_stake=float(settings.full_stake),
        revise=settings.reused_id == "revise",
    )


def keeps_terms(settings: Settings) -> bool:
    """Prices and domains take memory, so they are kept only when an optional method is on."""
    from repstream.scores.registry import BUILT_IN

    return not {settings.hidden, *settings.scores} <= set(BUILT_IN)
