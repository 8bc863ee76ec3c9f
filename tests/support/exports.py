"""Helpers for tests that read a file and look at the events."""

from dataclasses import dataclass, field

import orjson

from repstream.config import make_settings
from repstream.events.decode import decode
from repstream.files import ReadOptions, read_records
from repstream.files.table import reworded
from repstream.times import parse_time

NOW_US = parse_time("2025-06-01")


@dataclass
class Reading:
    events: list = field(default_factory=list)  # those that the decoder takes
    rejections: list = field(default_factory=list)
    warnings: list = field(default_factory=list)

    def of(self, kind, *names):
        found = [event for event in self.events if event["type"] == kind]
        return [tuple(e.get(n) for n in names) if names[1:] else e.get(names[0]) for e in found]

    @property
    def ratings(self):
        return self.of("rating", "rater", "ratee", "value", "time")

    @property
    def refused(self):
        return [(each.position, each.reason.value) for each in self.rejections]


def save(folder, content, name="export"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(*paths, scale="1..5", **options):
    settings, reading = make_settings(scale=scale), Reading()
    for records in read_records(
        paths, settings, ReadOptions(**options), warn=reading.warnings.append, now_us=NOW_US
    ):
        decoded = decode(records, settings, NOW_US)
        reading.rejections += map(reworded, decoded.rejections)
        pairs = zip(records.values, decoded.kind, strict=True)
        reading.events += [orjson.loads(value) for value, kind in pairs if kind]
    return reading
