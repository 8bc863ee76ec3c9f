import numpy as np
import pytest

from repstream.engine import checkpoint
from repstream.engine.queries.report import Report
from repstream.engine.structures.texts import decompress
from tests.support.markets import action, deal, rating, replayed, trade
from tests.support.markets_live import Running

NAME, RATING_ID, ORIGIN = b"leaver", b"review", b"203.0.113."


def history():
    return [
        trade("t1", "leaver", "shop"),
        rating("review-1", "leaver", "shop", 2, transaction="t1", origin="203.0.113.7"),
        rating("review-2", "shop", "leaver", 4, transaction="t1"),
        rating("review-3", "leaver", "shop", 2, transaction="missing", origin="203.0.113.8"),
        rating("review-1", "leaver", "shop", 3, 1, transaction="t1", origin="203.0.113.9"),
        *deal("other", "stayer", "shop", 5),
    ]


def stored(market):
    """Every byte of the checkpoints, with both layers of compression undone."""
    market.restart()
    chunks = [chunk for shard in market.shards for chunk in list(checkpoint.save(shard))[1:]]
    blobs = [blob for shard in market.shards for blob in shard.join.originals.blobs]
    return b"".join(decompress(part).tobytes() for part in chunks + blobs)


def traces(market):
    data = stored(market)
    return [text for text in (NAME, RATING_ID, ORIGIN) if text in data]


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("strict", [True, False])
def test_an_erased_user_is_nowhere_before_the_tick_closes(shards, strict):
    market = Running(shards=shards, require_transaction=strict).send(*history()).reach(1)
    assert traces(market) == [NAME, RATING_ID, ORIGIN]
    market.send(action("erase", 1.5, user="leaver"))
    assert traces(market) == []
    assert not any(np.any(shard.facts.origins.data) for shard in market.shards)
    assert market.erased_sellers == ["leaver"]
    assert list(market.records()) == ["shop"]
    assert market.hidden("shop", "ratings", "trades", "mean") == [1, 1, 5]
    assert traces(market.send(*history())) == []
    assert market.reach(9).hidden("shop", "ratings", "trades", "mean") == [1, 1, 5]


def test_rating_ids_alone_stay_while_earlier_ticks_need_them():
    market = Running().send(*history(), action("erase", 3, user="leaver"))
    assert traces(market) == [RATING_ID]
    assert market.hidden("shop", "ratings") == [1]
    assert traces(market.reach(3)) == []
    assert [each.event for each in market.rejections] == [b""]


def test_events_dated_after_an_erasure_count():
    market = Running().send(*history(), action("erase", 2, user="leaver")).reach(3)
    market.send(*deal("new", "stayer", "leaver", 1, 3))
    assert market.hidden("leaver", "ratings", "trades", "mean") == [1, 1, 1]


def test_a_returning_seller_keeps_their_name_when_their_only_rater_is_erased():
    events = [trade("t", "S", "A", 1), rating("t", "A", "S", 5, 1)]
    replay, _ = replayed(
        Running().settings, [action("erase", 0, user="S"), *events, action("erase", 3, user="A")]
    )
    assert [record["seller"] for record in replay.scores()] == ["S"]


def test_a_rating_rejected_for_its_id_does_not_keep_the_id_from_others():
    market = Running(require_transaction=False)
    market.send(rating("r", "A", "S", 1), rating("r", "B", "S", 2, 0.5)).reach(1)
    market.send(action("erase", 1, user="A")).reach(2).send(rating("r", "C", "S", 3, 2)).reach(3)
    assert market.hidden("S", "ratings", "mean") == [1, 3]
    assert market.records()["S"]["public"]["ratings_at_least"] == 1


def test_a_rating_waits_again_as_soon_as_its_transaction_is_erased():
    market = Running().send(trade("t", "A", "S"), rating("t", "A", "S", 5, 2)).reach(3)
    market.send(action("ban", 9, user="nobody"), action("erase", 1, user="A"))
    assert market.hidden("S", "ratings") == [0]
    assert Report(market.shards[0]).waiting() == 1


def test_a_repeat_does_not_undo_the_reset_of_a_standing():
    def run(*repeats):
        market = Running(require_transaction=False).send(rating("a", "A", "T", 5, 2)).reach(4)
        market.send(action("erase", 1, user="A")).reach(6).send(*repeats).reach(7)
        return market.send(rating("b", "A", "S", 1, 7)).reach(8).records()

    assert run(rating("a", "A", "T", 5, 2)) == run()


def test_an_erased_rating_that_comes_again_leaves_the_raters_later_ones_as_they_were():
    """It is from an earlier tick, so it takes the pair's place in the index before it goes."""
    erased, later = deal("a", "ann", "shop", 5, 1), deal("b", "ann", "shop", 5, 3)
    found = []
    for again in ([], erased):
        market = Running(grace="10d", preset="earned")
        market.send(*erased, action("erase", 1.5, user="ann"), *later).send(*again)
        found.append(market.send(*deal("c", "ann", "shop", 1, 4)).reach(6).records())
    assert found[0] == found[1]
    assert found[0]["shop"]["hidden"]["ratings"] == 2
