"""The clients publish events and read scores. docs/reading-scores.md has examples."""

from repstream.client.asynchronous import AsyncClient
from repstream.client.blocking import Client
from repstream.errors import RepstreamError, UsageError
from repstream.shapes import (
    Event,
    HiddenScore,
    Item,
    PublicScore,
    Rating,
    Refusal,
    Summary,
    Transaction,
)

__all__ = [
    "AsyncClient",
    "Client",
    "Event",
    "HiddenScore",
    "Item",
    "PublicScore",
    "Rating",
    "Refusal",
    "RepstreamError",
    "Summary",
    "Transaction",
    "UsageError",
]
