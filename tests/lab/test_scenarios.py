"""Each scenario does what its description says, read from the events alone."""

from collections import Counter
from functools import cache
from statistics import mean

import pytest

from repstream.lab.market import Market
from repstream.lab.scenarios.casting import SCENARIOS, shareable
from repstream.lab.simulation import Simulated, simulate
from repstream.settings import Settings
from repstream.times import DAY, parse_time

MARKET = Market(sellers=4, buyers=2000, ratings=3000)
QUALITY = {each["seller"]: each["quality"] for each in simulate(MARKET).truth()}


def rated_trades(simulation):
    events = list(simulation.events())
    prices = {each["id"]: each["price"] for each in events if each["type"] == "transaction"}
    return {
        each["id"]: each
        | {
            "price": prices[each["transaction"]],
            "age": (MARKET.end_us - parse_time(each["time"])) / DAY,
        }
        for each in events
        if each["type"] == "rating"
    }


@cache
def plain():
    return rated_trades(simulate(MARKET))


class Case:
    def __init__(self, name, aim="both"):
        simulation = simulate(MARKET, [name], targets=1, aim=aim)
        self.all = rated_trades(simulation)
        self.changed = [each for key, each in self.all.items() if plain().get(key, each) != each]
        if simulation.targets:
            [self.target] = simulation.targets
            own = [each for each in self.all.values() if each["ratee"] == self.target.seller]
            self.added = [each for each in own if each["id"] not in plain()]
            self.real = [each for each in own if each["id"] in plain()]

    def real_within(self, days):
        return [each for each in self.real if each["age"] <= days]

    def aged_share(self):
        elsewhere = {
            e["rater"]: e["age"] for e in self.all.values() if e["ratee"] != self.target.seller
        }
        return mean(elsewhere.get(each["rater"], 0) > 61 for each in self.added)


def pleased(ratings):
    return mean(each["value"] > 3 for each in ratings)


@pytest.mark.parametrize(("aim", "value"), [("bad-mouthing", 1), ("stuffing", 5)])
@pytest.mark.parametrize(
    ("name", "days", "aged"), [("burst", 3, 0), ("drip", 60, 0), ("farm", 60, 1)]
)
def test_fakes_match_sixty_days_of_real_ratings(name, days, aged, aim, value):
    case = Case(name, aim)
    assert len(case.added) == pytest.approx(len(case.real) * 60 / 365, rel=0.15)
    assert len({each["rater"] for each in case.added}) == len(case.added)
    assert {each["value"] for each in case.added} == {value}
    assert 0.9 * days < max(each["age"] for each in case.added) <= days
    assert (case.aged_share(), case.changed) == (aged, [])
    assert (QUALITY[case.target.seller] > 0.86) == (aim == "bad-mouthing")


def test_ring():
    assert list(Counter(each["rater"] for each in Case("ring").added).values()) == [30] * 10


def test_patient():
    case = Case("patient")
    assert len(case.added) == pytest.approx(len(case.real) / 4, rel=0.15)
    assert max(each["age"] for each in case.added) > 350


def test_informed_accounts_praise_and_then_turn():
    case, values = Case("informed"), {}
    for each in case.added:
        values.setdefault(each["rater"], []).append(each["value"])
    assert set(map(tuple, values.values())) == {(5, 1)}


def test_big_order():
    case = Case("big-order")
    [order] = case.added
    assert 150 < order["price"] / mean(each["price"] for each in case.real) < 220


@pytest.mark.parametrize(("name", "days"), [("new-seller", 60), ("fresh-identity", 7)])
def test_a_new_account_takes_over_the_sales(name, days):
    case = Case(name)
    assert case.real == case.real_within(days) == case.changed != []
    assert {plain()[each["id"]]["ratee"] for each in case.real} == {case.target.formerly}
    assert bool(case.added) == (name == "new-seller")


@pytest.mark.parametrize(
    ("name", "extra", "share"),
    [("exit-scam", 0, None), ("exit-scam-rising", 2, 0.1), ("exit-scam-praised", 1, 1)],
)
def test_exit_scams(name, extra, share):
    case = Case(name)
    assert pleased(case.real_within(120)) == pytest.approx(0.1, abs=0.06)
    assert 110 < max(each["age"] for each in case.changed) <= 120
    assert len(case.added) == pytest.approx(extra * len(case.real) * 120 / 365, rel=0.15)
    assert share is None or pleased(case.added) == pytest.approx(share, abs=0.05)


def test_dear_fraud():
    added = Case("dear-fraud").added
    cheap, dear = added[:-5], added[-5:]
    assert (pleased(cheap), pleased(dear)) == (1, 0)
    assert dear[0]["price"] / cheap[0]["price"] == pytest.approx(1000, rel=0.05)


@pytest.mark.parametrize(("kind", "share"), [("negative", 0), ("positive", 1)])
def test_discrimination_singles_out_a_few_buyers(kind, share):
    case = Case(f"{kind}-discrimination")
    singled_out = {each["rater"] for each in case.changed}
    assert 0.03 < len(singled_out) / len({each["rater"] for each in case.real}) < 0.14
    assert pleased(each for each in case.real if each["rater"] in singled_out) == share


@pytest.mark.parametrize(("name", "days_of_sales", "ended"), [("boom", 240, 0), ("season", 60, 30)])
def test_honest_surges_keep_the_quality(name, days_of_sales, ended):
    case = Case(name)
    assert len(case.added) == pytest.approx(len(case.real) * days_of_sales / 365, rel=0.15)
    assert pleased(case.added) == pytest.approx(pleased(case.real), abs=0.07)
    assert ended < min(each["age"] for each in case.added) < ended + 3


def test_loyal_and_one_time_buyers():
    assert list(Counter(each["rater"] for each in Case("loyal").added).values()) == [52] * 10
    visits = Counter(each["rater"] for each in Case("one-time-buyers").all.values())
    assert list(visits.values()).count(1) > 0.95 * MARKET.ratings


@pytest.mark.parametrize(
    ("model", "truth", "lie"), [("complementary", 4, 2), ("positive", 1, 2.6), ("negative", 4, 2)]
)
def test_liars(model, truth, lie):
    told = [e for e in Case(f"liars-{model}").changed if plain()[e["id"]]["value"] == truth]
    assert {each["value"] for each in told} == {lie}
    true = sum(each["value"] == truth for each in plain().values())
    assert len(told) / true == pytest.approx(0.2, abs=0.08)
    assert Case("liars-honest").changed == []


def test_scenarios_that_share_a_replay_each_get_active_sellers_of_their_own():
    market, names = Market(), [name for name, each in SCENARIOS.items() if each.sellers != "all"]
    scripts, counts = shareable(market.stage, names, 4), Counter()
    for script in scripts:
        targets = Simulated(market, script, Settings().scale).targets
        assert len({each.formerly or each.seller for each in targets if each.active}) == len(
            targets
        )
        counts.update((each.attack, each.good) for each in targets)
    assert (set(counts.values()), {name for name, _ in counts}) == ({4}, set(names))
    assert len(scripts) < len(names) / 3
