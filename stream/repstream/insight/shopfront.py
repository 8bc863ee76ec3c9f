"""What only a seller's own shard can add to the summary that shoppers see."""

from typing import Any

import numpy as np

from repstream.engine.layout import LIVE, NONE
from repstream.engine.shard import Shard

MOST_PRODUCTS = 20


def shopfront(shard: Shard, seller: int) -> dict[str, Any]:
    """`products` are their most rated, with this seller's own ratings of each."""
    facts = shard.facts
    items, values = np.empty(0, np.int64), np.empty(0)
    if shard.settings.items:
        rows = shard.summaries.counted(seller, shard.closed)
        items = facts.catalogue.items_and_parents(facts.details.data[rows, 0])[0]
        items, values = items[items != NONE], facts.ratings.data["value"][rows[items != NONE]]
    items, places, counts = np.unique(items, return_inverse=True, return_counts=True)
    most = np.lexsort((facts.catalogue.keys(items), -counts))[:MOST_PRODUCTS]
    averages = np.bincount(places, values)[most] / counts[most]
    found = zip(facts.catalogue.names(items[most]), counts[most].tolist(), averages, strict=True)
    return {
        "listed": not facts.delisted(np.array([seller]), LIVE)[0],
        "product_count": len(items),
        "products": [{"item": item, "count": n, "average": float(mean)} for item, n, mean in found],
    }
