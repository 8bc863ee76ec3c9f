"""Runs the methods that are worked out on request, with the workers answering their questions."""

from collections.abc import Iterable
from typing import Any

from repstream.client.threads import asking
from repstream.insight.viewpoint import Viewpoint
from repstream.settings import Settings
from repstream.shapes import Id
from repstream.transport.redis.questions import QueryClient


async def viewer_scores(
    asker: QueryClient,
    settings: Settings,
    sellers: Iterable[Id],
    viewer: Id | None,
    methods: Iterable[str],
) -> dict[str, dict[str, Any] | None]:
    names = [methods] if isinstance(methods, str) else list(methods)
    viewpoint = Viewpoint(None if viewer is None else str(viewer), names, settings)
    wanted = dict.fromkeys(map(str, [sellers] if isinstance(sellers, str) else sellers))
    return await asking(asker, "graph", lambda ask: {s: viewpoint.fields(s, ask) for s in wanted})
