"""Writes rejected events to their topic, for intake and the shards alike."""

from collections.abc import Sequence

from repstream.events.rejections import Rejection
from repstream.settings import Settings
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.worker import metrics


async def send_rejections(
    producer: ConfirmingProducer, settings: Settings, rejections: Sequence[Rejection]
) -> None:
    keys = [each.key for each in rejections]
    values = [each.to_json() for each in rejections]
    await producer.send(topics.topic(settings, topics.REJECTED), 0, values, keys)
    for each in rejections:
        metrics.REJECTIONS.labels(each.reason.value).inc()
