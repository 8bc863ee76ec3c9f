"""The client's calls that a running worker answers. docs/warnings.md has their fields."""

from collections.abc import Iterable
from typing import Any

import orjson

from repstream.insight import requests
from repstream.settings import Settings
from repstream.shapes import FoundRatings, Id, RatingStatus
from repstream.times import parse_time
from repstream.transport.redis.questions import QueryClient


class Insight:
    """Part of AsyncClient. A call about one seller gives None if there is no such seller."""

    _asker: QueryClient
    _settings: Settings

    async def explain(
        self, seller: Id, *, without: Iterable[Id] = (), start: int = 0, count: int = requests.PAGE
    ) -> dict[str, Any] | None:
        """The seller's ratings, newest first, with their raters and weights. For the operator."""
        return await self._from_owner(requests.explanation(seller, without, start, count))

    async def explain_to_seller(self, seller: Id) -> dict[str, Any] | None:
        """The public fields, and `rules` in plain words. Nothing in it is hidden."""
        return await self._from_owner(requests.about("rules", seller))

    async def find(self, text: Id, *, count: int = requests.PAGE) -> FoundRatings:
        """The newest ratings with this id, of this transaction, or by or of this user.

        It includes those that wait, but not those that were rejected on arrival.
        """
        return await self._find(requests.search(text, ("id", "transaction", "user"), count))

    async def rating(self, id: Id) -> RatingStatus | None:
        """Whether a rating counts, and if not, why. None if none with this id is known.

        For a rejected one it reads the newest records of the rejected topic.
        """
        found = (await self._find(requests.search(id, ["id"], requests.PAGE)))["ratings"]
        if not found or any(each["status"] == "rejected" for each in found):
            from repstream.client.rejections import with_rejections

            found = await with_rejections(self._settings, str(id), found)
        found.sort(key=lambda each: (each["status"] != "counted", each["status"] != "held"))
        return {**found[0], "others": found[1:]} if found else None

    async def transaction(self, id: Id, *, buyer: Id, seller: Id) -> dict[str, Any] | None:
        """Whether it is `cancelled`. None if these two have no transaction with this id."""
        return await self._from_owner(requests.transaction(id, buyer, seller))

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

    async def _find(self, request: dict[str, Any]) -> FoundRatings:
        parts = list(map(orjson.loads, await self._asker.ask("insight", request)))
        found = [rating for part in parts for rating in part["ratings"]]
        found.sort(key=lambda each: (-parse_time(each["time"]), each["id"], each["ratee"]))
        return {"total": sum(part["total"] for part in parts), "ratings": found[: request["count"]]}

    async def _from_owner(self, request: dict[str, Any]) -> dict[str, Any] | None:
        answers = await self._asker.ask("insight", request)
        return next(filter(None, map(orjson.loads, answers)), None)
