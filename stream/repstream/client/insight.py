"""The client's calls that a running worker answers. docs/warnings.md has their fields."""

from collections.abc import Iterable
from typing import Any

import orjson

from repstream.insight import requests
from repstream.shapes import Id
from repstream.transport.redis.questions import QueryClient


class Insight:
    """Part of AsyncClient. A call about one seller gives None if there is no such seller."""

    _asker: QueryClient

    async def explain(
        self, seller: Id, *, without: Iterable[Id] = (), start: int = 0, count: int = requests.PAGE
    ) -> dict[str, Any] | None:
        """The seller's ratings, newest first, with their raters and weights. For the operator."""
        return await self._from_owner(requests.explanation(seller, without, start, count))

    async def explain_to_seller(self, seller: Id) -> dict[str, Any] | None:
        """The public fields, and `rules` in plain words. Nothing in it is hidden."""
        return await self._from_owner(requests.about("rules", seller))

    async def timeline(self, seller: Id, *, days: int | None = None) -> dict[str, Any] | None:
        """The seller's scores over time, and the spread of their ratings. For the operator."""
        return await self._from_owner(requests.timeline(seller, days))

    async def alerts(self, seller: Id | None = None, *, count: int | None = None) -> dict[str, Any]:
        """The `total` of warnings that are up, and up to `count` of them as `alerts`."""
        request = requests.alerts(count, seller)
        found: list[dict[str, Any]] = []
        while True:
            parts = list(map(orjson.loads, await self._asker.ask("insight", request)))
            found += [alert for part in parts for alert in part["alerts"]]
            request["starts"] = [part["next"] for part in parts]
            if set(request["starts"]) == {None} or (count is not None and len(found) >= count):
                found.sort(key=requests.alert_order)
                return {"total": sum(part["total"] for part in parts), "alerts": found[:count]}

    async def rater(
        self, rater: Id, *, start: int = 0, count: int = requests.PAGE
    ) -> dict[str, Any] | None:
        """An account and the ratings it gave, newest first. For the operator."""
        from repstream.client.review import reviewing  # other readers need not load NumPy
        from repstream.insight.review import raters

        name = requests.checked_id(rater, "a rater")
        requests.check_page(start, count)
        return await reviewing(self._asker, lambda shards: raters.rater(shards, name, start, count))

    async def rings(self) -> list[dict[str, Any]]:
        """Groups of accounts that rate the same sellers alike, each in the form of a warning."""
        from repstream.client.review import reviewing
        from repstream.insight.review.rings import MOST_LIVE_RATINGS, rings

        found = await reviewing(self._asker, lambda shards: rings(shards, MOST_LIVE_RATINGS))
        return [ring.as_alert() for ring in found]

    async def _from_owner(self, request: dict[str, Any]) -> dict[str, Any] | None:
        answers = await self._asker.ask("insight", request)
        return next(filter(None, map(orjson.loads, answers)), None)
