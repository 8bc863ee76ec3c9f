"""Helpers for tests that read a file and look at the events."""

from dataclasses import dataclass, field

import orjson

from repstream.config import make_settings
from repstream.events.decode import decode
from repstream.files import ReadOptions, RowTally, read_records
from repstream.files.rows.writing import reworded
from repstream.times import parse_time

NOW_US = parse_time("2025-06-01")


@dataclass
class Reading:
    events: list = field(default_factory=list)  # those that the decoder takes
    rejections: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    tally: RowTally = field(default_factory=RowTally)

    def of(self, kind, *names):
        found = [event for event in self.events if event["type"] == kind]
        return [tuple(e.get(n) for n in names) if names[1:] else e.get(names[0]) for e in found]

    @property
    def ratings(self):
        return self.of("rating", "rater", "ratee", "value", "time")

    @property
    def standing(self):
        """Each trade's rater and the value that counts, which is that of its latest rating."""
        ratings = self.of("rating", "time", "id", "transaction", "rater", "value")
        in_order = sorted(ratings, key=lambda each: (parse_time(each[0]), each[1]))
        return sorted({trade: (rater, value) for *_, trade, rater, value in in_order}.values())

    @property
    def fates(self):
        return {
            name: n for name, n in self.tally.counts()._asdict().items() if n and name != "read"
        }

    @property
    def refused(self):
        return [(each.position, each.reason.value) for each in self.rejections]


def save(folder, content, name="export"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(*paths, scale="1..5", settings=None, **options):
    settings, reading = make_settings(scale=scale, **settings or {}), Reading()
    for records in read_records(
        paths,
        settings,
        ReadOptions(**options),
        warn=reading.warnings.append,
        now_us=NOW_US,
        tally=reading.tally,
    ):
        decoded = decode(records, settings, NOW_US)
        reading.rejections += map(reworded, decoded.rejections)
        pairs = zip(records.values, decoded.kind, strict=True)
        reading.events += [orjson.loads(value) for value, kind in pairs if kind]
    return reading
