"""Serves a process's metrics to Prometheus."""

from prometheus_client import CollectorRegistry, start_http_server

from repstream.errors import RepstreamError


def serve_metrics(address: str, registry: CollectorRegistry) -> None:
    """In a thread of its own, under any path."""
    host, _, port = address.rpartition(":")
    try:
        start_http_server(int(port), host.strip("[]"), registry)
    except OSError as error:
        raise RepstreamError(f"cannot serve metrics at {address}: {error.strerror}") from None
