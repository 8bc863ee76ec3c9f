"""Publish events and read scores from Python. docs/client.md has examples."""

from repstream.client.asynchronous import AsyncClient
from repstream.client.blocking import Client
from repstream.client.shapes import Event, HiddenScore, PublicScore, Rating, Transaction
from repstream.errors import RepstreamError, UsageError

__all__ = [
    "AsyncClient",
    "Client",
    "Event",
    "HiddenScore",
    "PublicScore",
    "Rating",
    "RepstreamError",
    "Transaction",
    "UsageError",
]
