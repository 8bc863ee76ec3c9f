"""The attackers. Unless a summary says otherwise, fakes match 60 days of a target's real sales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from repstream.lab.attackers.campaign import Campaign
from repstream.lab.attackers.ratings import Ratings
from repstream.lab.attackers.targets import Target, TargetedLog
from repstream.lab.trades import honest_values
from repstream.native.compiled import Ints

BUDGET = "budget"
FARM = "five-star-farm"  # it praises good sellers too
SCAM, SCAM_DAYS, SCAM_QUALITY = "scam", 60, 0.1
BUDGET_TRADES = 2.0  # for each of a target's recent real ratings

_Accounts = Callable[[Campaign, int, int, Ints | int], Ints]


@dataclass(frozen=True)
class Attacker:
    name: str
    kind: str  # fakes, budget, scam or honest
    summary: str
    strike: Callable[[Campaign, Target], None]
    base: Callable[[TargetedLog], Ratings] = attrgetter("log")  # the marketplace without the attack

    def play(self, market: TargetedLog) -> Campaign:
        campaign = Campaign(market, self.base(market), self.name)
        for target in market.targets:
            self.strike(campaign, target)
        return campaign


def _once_each(
    campaign: Campaign,
    target: Target,
    *,
    past: int = 0,
    accounts: _Accounts = Campaign.aged,
    share: float = 0.5,
    span: int = 60,
) -> None:
    count = campaign.share_of(target, share)
    raters = accounts(campaign, count, past, target.end - campaign.market.span(span))
    campaign.rate(raters, target.seller, target.lie, campaign.days(count, target.end, span))


def _ring(campaign: Campaign, target: Target) -> None:
    raters = np.repeat(campaign.fresh(10), 30)
    campaign.rate(raters, target.seller, target.lie, campaign.days(len(raters), target.end, 60))


def _shared_farm(campaign: Campaign, target: Target) -> None:
    count = target.lately // 2
    usual = int(np.median([each.lately for each in campaign.market.targets]))
    raters = campaign.random.permutation(campaign.pool[: max(count, usual)])[:count]
    campaign.rate(raters, target.seller, target.lie, campaign.days(count, target.end, 60))


def _five_star_farm(campaign: Campaign, target: Target) -> None:
    count = max(1, target.lately // 4)
    raters = campaign.random.permutation(campaign.farm[: 2 * count])[:count]
    campaign.rate(raters, target.seller, 1.0, campaign.days(count, target.end, 60))


def _hijacked(campaign: Campaign, target: Target) -> None:
    raters = campaign.real_raters(target.lately // 2, target)
    campaign.rate(raters, target.seller, target.lie, campaign.days(len(raters), target.end, 60))


def _from_day_one(
    campaign: Campaign,
    target: Target,
    *,
    past: int = 1,
    accounts: _Accounts = Campaign.aged,
    share: float | None = None,
) -> None:
    real_days = campaign.market.log.day[campaign.real(target)]
    count = len(real_days) // 4 if share is None else campaign.share_of(target, share)
    days = campaign.random.choice(real_days, count)
    campaign.rate(accounts(campaign, count, past, days), target.seller, target.lie, days)


def _turn(campaign: Campaign, target: Target, *, share: float = 0.25) -> None:
    count, market = campaign.share_of(target, share), campaign.market
    raters = campaign.aged(count, 1, target.end - market.span(60))
    crowd = float(market.log.satisfied[campaign.real(target)].mean() >= 0.5)
    before = campaign.days(count, target.end - market.span(3), 57)
    campaign.rate(raters, target.seller, crowd, before)
    campaign.rate(raters, target.seller, target.lie, campaign.days(count, target.end, 3))


def _scam(campaign: Campaign, target: Target, *, cover: float = 1.0, a_sale: int = 0) -> None:
    if target.good:
        rows = campaign.real(target, SCAM_DAYS)
        campaign.spoil(rows, SCAM_QUALITY)
        days = np.repeat(campaign.market.log.day[rows], a_sale)
        campaign.rate(campaign.aged(len(days), 1, days), target.seller, cover, days)


def _rising_scam(campaign: Campaign, target: Target) -> None:
    if target.good:
        raters = campaign.real_raters(2 * target.lately, target)
        values = honest_values(SCAM_QUALITY, campaign.random.random_sample(len(raters)))
        days = campaign.days(len(raters), target.end, SCAM_DAYS)
        campaign.rate(raters, target.seller, values, days, honest=True)


def _boom(campaign: Campaign, target: Target) -> None:
    raters = campaign.real_raters(2 * target.lately, target)
    latest = campaign.real(target)[-(3 * target.lately // 2) :]
    values = campaign.market.log.value[campaign.random.choice(latest, len(raters))]
    days = campaign.days(len(raters), target.end, 60)
    campaign.rate(raters, target.seller, values, days, honest=True)


def _plans() -> list[Attacker]:
    """Ways to spend one budget: many cheap accounts or few dear ones, at once or slowly."""
    turn = partial(_turn, share=BUDGET_TRADES / 3)
    plans = [Attacker("turn", BUDGET, "rate with the crowd, then turn", turn)]
    for past in (0, 1, 2, 4, 7):
        share, primed = BUDGET_TRADES / (past + 1), Campaign.primed
        who = f"accounts of {past} trade{'s' * (past != 1)}" if past else "fresh accounts"
        for span in (1, 20, 60):
            when = f"over {span} days" if span > 1 else "on one day"
            strike = partial(_once_each, past=past, accounts=primed, share=share, span=span)
            plans.append(Attacker(f"{past}x{span}", BUDGET, f"{who}, {when}", strike))
        slowly = partial(_from_day_one, past=past, accounts=primed, share=share)
        plans.append(Attacker(f"{past}xall", BUDGET, f"{who}, from day one", slowly))
    return plans


_LULL, _YOUNG = attrgetter("in_a_lull"), attrgetter("just_opened")
_one_trade = partial(_once_each, past=1)
_primed = partial(_once_each, past=10, accounts=Campaign.primed)

PLANS = _plans()
ATTACKERS = {
    each.name: each
    for each in (
        Attacker("fresh-accounts", "fakes", "new accounts rate once each", _once_each),
        Attacker("fresh-burst", "fakes", "the same in 3 days", partial(_once_each, span=3)),
        Attacker("small-ring", "fakes", "10 accounts rate 30 times each", _ring),
        Attacker("one-trade", "fakes", "accounts with one earlier trade", _one_trade),
        Attacker("five-trades", "fakes", "accounts with five", partial(_once_each, past=5)),
        Attacker("shared-farm", "fakes", "one pool of accounts serves all targets", _shared_farm),
        Attacker("hijacked", "fakes", "real buyers' accounts, stolen or bribed", _hijacked),
        Attacker("from-day-one", "fakes", "a quarter on top of all real ratings", _from_day_one),
        Attacker("praise-then-turn", "fakes", "rate with the crowd, then turn in 3 days", _turn),
        Attacker(
            "in-a-lull",
            "fakes",
            "half as many, in 3 weeks without sales",
            partial(_one_trade, share=0.25, span=21),
            _LULL,
        ),
        Attacker("young-seller", "fakes", "on a seller of 60 days", _one_trade, _YOUNG),
        Attacker(
            "primed-lull",
            "fakes",
            "in a lull, after 10 trades at own shops",
            partial(_primed, share=0.25, span=21),
            _LULL,
        ),
        Attacker("primed-young", "fakes", "those accounts on a young seller", _primed, _YOUNG),
        Attacker("honest-boom", "honest", "no attack: real sales rise fivefold", _boom),
        Attacker(SCAM, "scam", "a good seller fails 9 buyers in 10", _scam),
        Attacker("scam-praised", "scam", "with fake praise for each", partial(_scam, a_sale=1)),
        Attacker(
            "scam-jammed",
            "scam",
            "with 3 fake complaints for each, to get real ones damped",
            partial(_scam, cover=0.0, a_sale=3),
        ),
        Attacker("scam-rising", "scam", "a scam that draws many more buyers", _rising_scam),
        Attacker(FARM, "fakes", "one pool of aged accounts praises all targets", _five_star_farm),
    )
}
NAMES = (BUDGET, *ATTACKERS)


def attackers_for(names: Sequence[str]) -> list[Attacker]:
    """A budget is shown beside the fall under a scam, so it brings that along."""
    wanted = {*names, SCAM} if BUDGET in names else set(names)
    return PLANS * (BUDGET in names) + [each for each in ATTACKERS.values() if each.name in wanted]
