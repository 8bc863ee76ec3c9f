"""What anyone may read. Only Redis's public keys stand behind it."""

from importlib.resources import files
from typing import Any, Literal

from fastapi import APIRouter, HTTPException, Response

from repstream.console import shapes
from repstream.console.badge import badge
from repstream.console.parameters import Count, Seller, Start, System
from repstream.console.problems import responses

router = APIRouter(tags=["public"])
_SVG = "image/svg+xml"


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
    return known((await _scores(system, [name]))[0], "this seller has no score yet")


@router.post(
    "/v1/scores",
    response_model=shapes.PublicScores,
    response_model_exclude_unset=True,
    responses=responses(400, 413, 415, 422, 503),
)
async def public_scores(wanted: shapes.Wanted, system: System) -> Any:
    """Many public scores in one read."""
    return {"scores": await _scores(system, list(map(str, wanted.sellers)))}


@router.get("/v1/ranking", response_model=shapes.Ranking, responses=responses(422, 503))
async def ranking(system: System, count: Count = 10, start: Start = 0) -> Any:
    """Sellers with at least `ranking_minimum` ratings, best public score first."""
    async with system.reading:
        ranked = await system.client.ranking(count, start)
    return {"sellers": [{"seller": name, "score": score} for name, score in ranked]}


@router.get(
    "/v1/sellers/{seller}/badge.svg",
    response_class=Response,
    responses={200: {"content": {_SVG: {}}}, **responses(404, 422, 503)},
)
async def score_badge(name: Seller, system: System) -> Response:
    """The public score as a picture. A seller without one gets a badge that says so."""
    score = (await _scores(system, [name]))[0] or {"score": None, "ratings_at_least": 0}
    picture = badge(score["score"], score["ratings_at_least"], score.get("stars"))
    return Response(picture, media_type=_SVG, headers={"cache-control": "public, max-age=60"})


@router.get("/v1/schemas/{name}", responses=responses(404, 422))
async def json_schema(name: Literal["event", "score"]) -> Response:
    """The JSON Schema of an event, or of a score record."""
    schema = files("repstream") / "schemas" / f"{name}.schema.json"
    return Response(schema.read_bytes(), media_type="application/json")


def known(answer: Any, otherwise: str = "nobody of this id has sold or been rated") -> Any:
    if answer is None:
        raise HTTPException(404, otherwise)
    return answer


async def _scores(system: System, names: list[str]) -> list[Any]:
    async with system.reading:
        scores = await system.client.scores(names)
    return [scores[name] for name in names]
