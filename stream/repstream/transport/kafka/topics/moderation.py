"""Reads the actions in the moderation topic, whoever sent them."""

import asyncio
import codecs
from collections.abc import AsyncIterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import orjson

from repstream.events.columns import Action
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.types import MODERATION
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import append_times

_RECORDS_AT_ONCE = 500  # then other tasks get a turn


class Sent(NamedTuple):
    """An action that the workers accept."""

    action: Action
    event: dict[str, Any]  # as it was written, with the fields that no score reads
    time_us: int
    sent_us: int  # when the broker took it
    partition: int
    offset: int


class Moderation:
    """Reads on from where it stopped."""

    def __init__(self) -> None:
        self.offsets: dict[int, int] = {}  # the next of each partition

    async def read(self, cluster: Cluster, word: bytes = b"") -> AsyncIterator[list[Sent]]:
        """Up to the topic's present end. It may be cancelled. Raises RepstreamError.

        With a `word`, it may pass over records that do not have it.
        """
        name = topics.topic(cluster.settings, MODERATION)
        if name not in await cluster.topics():
            return
        partitions = partitions_of(await cluster.widths([name]))
        beginnings = await cluster.beginnings(partitions)
        for partition, end in (await cluster.ends(partitions)).items():
            start = max(beginnings[partition], self.offsets.get(partition.partition, 0))
            async for fetched in cluster.read(partition, start, end):
                if word:
                    fetched = [r for r in fetched if (v := r.value) and (word in v or b"\\u" in v)]
                for at in range(0, len(fetched), _RECORDS_AT_ONCE):
                    some = fetched[at : at + _RECORDS_AT_ONCE]
                    values, offsets = [r.value or b"" for r in some], [r.offset for r in some]
                    records = Records(Source(*partition), values, offsets, append_times(some))
                    yield actions_in(records, cluster.settings)
                    self.offsets[partition.partition] = offsets[-1] + 1
                    await asyncio.sleep(0)
            self.offsets[partition.partition] = end


def actions_in(records: Records, settings: Settings) -> list[Sent]:
    decoded = decode(records, settings, 0)
    times_us = decoded.time_us.tolist()
    sent_us: Sequence[int] = times_us if records.appended_us is None else records.appended_us
    return [
        Sent(
            each,
            orjson.loads(records.values[each.at].removeprefix(codecs.BOM_UTF8)),
            times_us[each.at],
            int(sent_us[each.at]),
            records.source.partition or 0,
            records.positions[each.at],
        )
        for each in sorted(decoded.actions, key=attrgetter("at"))
    ]
