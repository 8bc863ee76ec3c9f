"""What anyone may read. Only Redis stands behind it."""

from importlib.resources import files
from typing import Any, Literal

from fastapi import APIRouter, Response

from repstream.console import shapes
from repstream.console.parameters import Count, Seller, Start, System
from repstream.console.problems import known, responses

router = APIRouter(tags=["public"])


@router.get("/healthz", response_model=shapes.Health)
async def health() -> Any:
    """Whether this process serves. It does so through an outage of Kafka or Redis."""
    return {"status": "ok"}


@router.get(
    "/v1/sellers/{seller}",
    response_model=shapes.PublicScore,
    response_model_exclude_unset=True,
    responses=responses(404, 422, 503),
)
async def public_score(name: Seller, system: System) -> Any:
    """One seller's public score, as of the last closed tick."""
    # Whether the seller is known is hidden, since it would date their first rating.
    return known(
        (await system.read(system.client.scores, [name]))[0], "this seller has no score yet"
    )


@router.post(
    "/v1/scores",
    response_model=shapes.PublicScores,
    response_model_exclude_unset=True,
    responses=responses(400, 413, 415, 422, 503),
)
async def public_scores(wanted: shapes.Wanted, system: System) -> Any:
    """Many public scores in one read."""
    return {"scores": await system.read(system.client.scores, wanted.sellers)}


@router.get("/v1/ranking", response_model=shapes.Ranking, responses=responses(422, 503))
async def ranking(system: System, count: Count = 10, start: Start = 0) -> Any:
    """Sellers with at least `ranking_minimum` ratings, best public score first."""
    ranked = await system.ranked(system.client.ranking(count, start))
    return {"sellers": [{"seller": name, "score": score} for name, score in ranked]}


@router.get("/v1/schemas/{name}", responses=responses(404, 422))
async def json_schema(name: Literal["event", "score"]) -> Response:
    """The JSON Schema of an event, or of a score record."""
    schema = files("repstream") / "schemas" / f"{name}.schema.json"
    return Response(schema.read_bytes(), media_type="application/json")
