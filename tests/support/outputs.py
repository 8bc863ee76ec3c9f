"""Compares all that workers have put in Redis and on the keyed topics with a replay of the log."""

from collections import Counter, defaultdict

import orjson

from repstream.config import make_settings
from repstream.engine.layout import LIVE
from repstream.files import read_records
from repstream.replay import Replay
from repstream.times import LAST_TIME_US


class Outputs:
    """What a system with these settings must hold, once it has read the log."""

    def __init__(self, system, log):
        self._system, self._settings = system, make_settings(**system.settings)
        replay = Replay(self._settings, now_us=LAST_TIME_US)
        replay.feed_all(read_records([log], self._settings))
        replay.finish()
        replay.shard.share_items()
        self._records, self._sorted = defaultdict(dict), defaultdict(dict)
        self._expect(replay)

    def check(self, client=None):
        """Raises AssertionError. Gives counts of what was compared."""
        system, client = self._system, client or self._system.redis
        for kind, theirs in self._records.items():
            for name, record in theirs.items():
                found = client.get(f"{system.prefix}:{kind}:{name}")
                assert found == orjson.dumps(record), (found, record)
        keys = {key.decode().partition(":")[2] for key in client.scan_iter(f"{system.prefix}:*")}
        wanted = {f"{kind}:{name}" for kind, theirs in self._records.items() for name in theirs}
        domains = {key for key in self._sorted if key.count(":") > 2}
        sets = {
            "hidden:sellers": {*self._records["hidden:seller"]},
            "hidden:items": {*self._records["public:item"]},
            "hidden:sorted": {f"{system.prefix}:{key}" for key in domains},
        }
        wanted |= {"hidden:system", *self._sorted, *(key for key in sets if sets[key])}
        keys = {key for key in keys if not key.startswith(("hidden:shard:", "hidden:marks:"))}
        assert keys == wanted, f"stray: {keys - wanted}, missing: {wanted - keys}"
        for key, members in sets.items():
            assert {
                each.decode() for each in client.smembers(f"{system.prefix}:{key}")
            } == members, key
        for key, scores in self._sorted.items():
            found = client.zrange(f"{system.prefix}:{key}", 0, -1, withscores=True)
            assert {name.decode(): score for name, score in found} == scores, key
        self._check_topics()
        entries = sum(len(self._sorted[key]) for key in domains)
        counts = {kind: len(theirs) for kind, theirs in self._records.items()}
        return Counter(counts | {"entries of domains": entries})

    def _check_topics(self):
        settings = self._settings
        for topic, kind, is_on in (
            ("scores", "public:seller", True),
            ("summaries", "public:summary", settings.summary != "off"),
            ("items", "public:item", settings.items),
            ("hidden", "hidden:seller", settings.hidden_topic),
        ):
            last = dict(self._system.records(topic, with_partitions=True)) if is_on else {}
            assert len(last) == len({key for _, key in last}), "an id is in two partitions"
            timeless = {} if topic == "scores" else {"as_of": None}
            found = {k.decode(): orjson.loads(v) | timeless for (_, k), v in last.items() if v}
            wanted = {name: each | timeless for name, each in self._records[kind].items()}
            assert found == (wanted if is_on else {}), topic

    def _expect(self, replay):
        settings, report = self._settings, replay.report()
        sellers = report.all_listed()
        self._add("hidden:seller", report.hidden(sellers))
        published = sellers[report.published(sellers)]
        self._add("public:seller", public := report.public(published))
        enough = report.public_ratings(published) >= settings.ranking_minimum
        for record, ranks in zip(
            public, enough & ~replay.shard.facts.delisted(published, LIVE), strict=True
        ):
            if ranks and record["score"] is not None:
                self._sorted["public:ranking"][record["seller"]] = record["score"]
        if settings.summary != "off":
            sellers = sellers[report.summarised(sellers)]
            self._add("public:summary", report.summaries(sellers), report.rankings(sellers))
        if settings.items:
            items = report.items.all_listed()
            self._add("public:item", report.items.records(items), report.items.rankings(items))

    def _add(self, kind, records, rankings=None):
        of = "item" if kind == "public:item" else "seller"
        self._records[kind] = {each[of]: each for each in records}
        for record, domains in zip(records, rankings or (), strict=bool(rankings)):
            for domain in domains:
                key = f"public:best:{of}s" + (f":{domain}" if domain else "")
                self._sorted[key][record[of]] = record["sort_key"]
