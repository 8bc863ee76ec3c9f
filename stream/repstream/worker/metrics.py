"""Every metric that a worker exposes, with its meaning."""

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from repstream.events.rejections import Reason
from repstream.events.types import INPUT_TOPICS

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)


def _counter(name: str, meaning: str, *labels: str) -> Counter:
    return Counter(name, meaning, labels, registry=REGISTRY)


def _gauge(name: str, meaning: str, *labels: str) -> Gauge:
    return Gauge(name, meaning, labels, registry=REGISTRY)


EVENTS = _counter("repstream_events_total", "Records that intake has routed.", "topic")
REJECTIONS = _counter("repstream_rejections_total", "Rejections sent to their topic.", "reason")
ROUTED_BYTES = _counter("repstream_routed_bytes_total", "Bytes written to the routed topic.")
TICKS = _counter("repstream_ticks_total", "Ticks closed, summed over shards.")
CHECKPOINTS = _counter("repstream_checkpoints_total", "Checkpoints written.")
CHECKPOINT_BYTES = _counter("repstream_checkpoint_bytes_total", "Bytes of checkpoints written.")
REDIS_WRITES = _counter("repstream_redis_writes_total", "Seller keys written to Redis.")
REDIS_ERRORS = _counter("repstream_redis_errors_total", "Writes to Redis that failed.")
REBALANCES = _counter("repstream_rebalances_total", "Rebalances that this worker has finished.")

INPUT_LAG = _gauge(
    "repstream_input_lag", "Unread offsets of this worker's inputs.", "topic", "partition"
)
STALLED_SECONDS = _gauge("repstream_stalled_seconds", "The longest wait for progress that is due.")
CLOSED_TICK = _gauge(
    "repstream_closed_tick_end_seconds", "The end of the last closed tick, as Unix time.", "shard"
)
TICK_SECONDS = _gauge("repstream_tick_seconds", "The length of a tick.")
SELLERS = _gauge("repstream_sellers", "Sellers with scores.", "shard")
RATINGS = _gauge("repstream_ratings", "Ratings held, whether they count or not.", "shard")
CHECKPOINT_SIZE = _gauge("repstream_checkpoint_size_bytes", "The latest checkpoint.", "shard")
WAITING = _gauge("repstream_waiting_ratings", "Ratings that wait for a transaction.", "shard")
BUFFERED = _gauge("repstream_open_events", "Ratings and trades of ticks not yet closed.", "shard")
LOST = _gauge("repstream_lost_offsets", "Input offsets that expired before being read.", "shard")
BY_SHARD = (CLOSED_TICK, SELLERS, RATINGS, WAITING, BUFFERED, LOST, CHECKPOINT_SIZE)
ERASURE_PENDING = _gauge(
    "repstream_erasure_pending_seconds", "How long erasures have been unfinished.", "shard"
)
OLDEST_WAIT = _gauge(
    "repstream_oldest_wait_seconds", "The age of the oldest rating that waits, or 0.", "shard"
)
OVERDUE = _gauge(
    "repstream_overdue_ratings", "Ratings that wait, and are over an hour old.", "shard"
)
OF_SHARDS = (*BY_SHARD, ERASURE_PENDING, OLDEST_WAIT, OVERDUE)

# A series that starts at zero lets `increase` see its first event.
for _topic in INPUT_TOPICS:
    EVENTS.labels(_topic)
for _reason in Reason:
    REJECTIONS.labels(_reason.value)
