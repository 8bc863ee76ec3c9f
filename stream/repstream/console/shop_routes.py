"""What a shop's own pages show. They need no token, and may be cached for a short while."""

import hashlib
from http import HTTPStatus
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Query, Request, Response

from repstream.console import shapes
from repstream.console.badge import badge
from repstream.console.parameters import Count, ItemId, Seller, Start, System, only
from repstream.console.problems import known, responses
from repstream.shapes import Item, Summary

router = APIRouter(tags=["public"], responses=responses(422, 503))
_JSON, _JSON_LD, _SVG = "application/json", "application/ld+json", "image/svg+xml"
_FRESH_S, _BADGE_FRESH_S = 10, 60
_CACHED: dict[int | str, Any] = {304: {"description": "It still has the ETag in If-None-Match."}}
_OF_ONE: dict[str, Any] = {
    "dependencies": [only("id", "format")],
    "responses": {200: {"content": {_JSON_LD: {}}}, **_CACHED, **responses(404)},
}
_OF_MANY: dict[str, Any] = {"dependencies": [only()], "responses": responses(400, 413, 415)}
_Format = Annotated[
    Literal["json", "jsonld"], Query(description="`jsonld` gives schema.org's AggregateRating.")
]


@router.get("/v1/sellers/{seller}/summary", response_model=Summary, **_OF_ONE)
async def summary(name: Seller, system: System, request: Request, format: _Format = "json") -> Any:
    """A seller's count, average and histogram, under the setting `summary`."""
    (found,) = await system.read(system.client.summaries, [name])
    known(found, "this seller has no summary, or the setting summary is off")
    return await _one(request, system, found, format)


@router.post("/v1/summaries", response_model=shapes.Summaries, **_OF_MANY)
async def summaries(wanted: shapes.Wanted, system: System) -> Any:
    """A listing page's summaries in one read."""
    return {"summaries": await system.read(system.client.summaries, wanted.sellers)}


@router.get("/v1/items/{item}", response_model=Item, **_OF_ONE)
async def item(name: ItemId, system: System, request: Request, format: _Format = "json") -> Any:
    """The same for a product, over all its sellers, under `items=true`."""
    (found,) = await system.read(system.client.items, [name])
    known(found, "nobody has rated this item, or the setting items is off")
    return await _one(request, system, found, format)


@router.post("/v1/items", response_model=shapes.Items, **_OF_MANY)
async def items(wanted: shapes.WantedItems, system: System) -> Any:
    """Many products in one read."""
    return {"items": await system.read(system.client.items, wanted.items)}


@router.get(
    "/v1/best",
    response_model=shapes.BestSellers | shapes.BestItems,
    dependencies=[only("of", "domain", "count", "start")],
    responses=_CACHED,
)
async def best(
    system: System,
    request: Request,
    of: Literal["sellers", "items"] = "sellers",
    domain: Annotated[str, Query(description="Only on trades in this one.")] = "",
    count: Count = 10,
    start: Start = 0,
) -> Any:
    """Sellers or items with at least `ranking_minimum` ratings, by `sort_key`."""
    ranked = await system.ranked(system.client.best(count, start, of=of, domain=domain))
    rows = [{of.removesuffix("s"): name, "sort_key": key} for name, key in ranked]
    return _cached(request, orjson.dumps({of: rows}), _JSON)


@router.get(
    "/v1/sellers/{seller}/badge.svg",
    response_class=Response,
    responses={200: {"content": {_SVG: {}}}, **_CACHED, **responses(404)},
)
async def score_badge(name: Seller, system: System, request: Request) -> Response:
    """The summary's average as a picture, or else the public score, or that there is none."""
    async with system.reading:
        shown = (await system.client.summaries([name]))[name]
    (public,) = [None] if shown else await system.read(system.client.scores, [name])
    scale, is_sum = await system.scoring("scale"), await system.scoring("public") == "accumulation"
    return _cached(request, badge(shown, public, scale, is_sum).encode(), _SVG, _BADGE_FRESH_S)


async def _one(request: Request, system: System, found: Summary | Item, format: str) -> Response:
    if format == "json":
        return _cached(request, orjson.dumps(found), _JSON)
    scale = await system.scoring("scale")
    rating = {
        "@context": "https://schema.org",
        "@type": "AggregateRating",
        "ratingValue": known(found["average"], "no rating counts, so there is no AggregateRating"),
        "ratingCount": found["count"],
        "bestRating": scale.high,
        "worstRating": scale.low,
    }
    return _cached(request, orjson.dumps(rating), _JSON_LD)


def _cached(request: Request, body: bytes, media_type: str, fresh_s: int = _FRESH_S) -> Response:
    tag = f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"'
    headers = {"etag": tag, "cache-control": f"public, max-age={fresh_s}"}
    held = request.headers.get("if-none-match", "")
    if tag in held or held == "*":  # a proxy that compresses puts W/ before it
        return Response(status_code=HTTPStatus.NOT_MODIFIED, headers=headers)
    return Response(body, media_type=media_type, headers=headers)
