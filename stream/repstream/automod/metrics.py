"""Every metric that automod exposes, with its meaning."""

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)


def _gauge(name: str, meaning: str) -> Gauge:
    return Gauge(f"repstream_automod_{name}", meaning, registry=REGISTRY)


HOLDS = Counter(
    "repstream_automod_holds_total",
    "Holds sent by this process, or printed in a dry run.",
    ["reason"],
    registry=REGISTRY,
)
HELD = _gauge("held", "Ratings that would count but for a hold, by anyone.")
LAPSING = _gauge("holds_lapsing", "Of those, the ones that count again within two days.")
AT_CEILING = _gauge("at_ceiling", "1 while `max_holds_per_hour` keeps a hold from being sent.")
WAITING = _gauge("waiting", "Ratings that were found, and have yet to be held.")
RATINGS = _gauge("ratings", "Ratings that it judges by.")
LOOKED = _gauge("last_look_timestamp_seconds", "When it last finished a look.")
