"""Every metric that a bridge exposes, with its meaning."""

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

RECORDS = Counter(
    "repstream_bridge_records_total",
    "Records read, by what became of them: events, nothing or rejected.",
    ["topic", "outcome"],
    registry=REGISTRY,
)
ROWS = Gauge("repstream_bridge_rows", "Rows remembered.", registry=REGISTRY)
ACTIVE = Gauge(
    "repstream_bridge_active", "1 while reading, 0 while standing by.", registry=REGISTRY
)
WAITING = Gauge(
    "repstream_bridge_waiting_for_registry", "1 while the registry is down.", registry=REGISTRY
)
UP_TO_DATE = Gauge(
    "repstream_bridge_up_to_date_seconds",
    "When it had last sent all that its sources held, or began to read.",
    ["journal"],
    registry=REGISTRY,
)
PROBLEMS = Gauge(
    "repstream_bridge_problems",
    "Sources whose last snapshot lacks rows that still count.",
    registry=REGISTRY,
)
