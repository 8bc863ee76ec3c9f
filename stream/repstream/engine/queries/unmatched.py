"""Which moderation actions name nothing. Only all shards together can tell."""

from typing import Any

import numpy as np
import orjson

from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.settings import CORE_SETTINGS


def answer_unmatched(report: Report, shard: Shard, arguments: Any) -> bytes:
    """The keys of action ids: how many name nothing here, those, and then the others."""
    unmatched, matched = shard.actions.matches()
    return np.array([len(unmatched), *unmatched, *matched], "<i8").tobytes()


def answer_held(report: Report, shard: Shard, arguments: dict[str, Any]) -> bytes:
    """Those of `ratings`, which are ids, that this shard holds for `ratee` or for anyone."""
    facts, wanted = shard.facts, set(arguments["ratings"])
    rows = facts.by_id_tag.rows(shard.secret.keys_of([*wanted]).astype(np.uint32))
    ratees = facts.user_names(facts.ratings.data["ratee"][rows])
    found = zip(facts.rating_ids(rows), ratees, strict=True)
    held = {name for name, ratee in found if arguments["ratee"] in (None, ratee)}
    history = {"history": CORE_SETTINGS["history"].kind.show(shard.settings.history_us)}
    return orjson.dumps({"held": sorted(held & wanted), "scoring": history})
