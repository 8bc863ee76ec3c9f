"""What only the operator may read."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request

from repstream.console import access, insight_shapes, shapes
from repstream.console.listing import Listing, newest_alerts
from repstream.console.parameters import Count, RatingId, Seller, Start, System, only
from repstream.console.problems import known, responses
from repstream.events.types import ACTIONS
from repstream.insight.requests import MOST_DAYS
from repstream.shapes import FoundRatings, RatingStatus

router = APIRouter(
    tags=["hidden"], dependencies=[Depends(access.may_read)], responses=responses(401, 403)
)
_ACTIONS = {
    name: {field: getattr(kind, field) for field in shapes.ActionType.model_fields}
    for name, kind in ACTIONS.items()
}
_OF_A_SELLER = responses(404, 422, 503)
_OF_ONE: dict[str, Any] = {"dependencies": [only("id")], "responses": _OF_A_SELLER}
_Id = Annotated[shapes.Id, Query()]
_Days = Annotated[int | None, Query(ge=1, le=MOST_DAYS, description="Only the last so many.")]


@router.get("/v1/session", response_model=shapes.Session)
async def session(
    request: Request, holder: Annotated[access.Holder, Depends(access.may_read)]
) -> Any:
    """Who is asking and what they may do, and the types of action that there are."""
    about = {name: getattr(holder, name) for name in ("name", "may_write", "may_erase", "by_proxy")}
    return about | {"simulated": request.app.state.simulated, "actions": _ACTIONS}


@router.get("/v1/status", response_model=shapes.Status, responses=responses(503))
async def status(system: System) -> Any:
    """What `repstream status` shows."""
    return await system.status()


@router.get("/v1/next_close", response_model=shapes.NextClose, responses=responses(503))
async def next_close(system: System) -> Any:
    """That part of the status alone. It needs only Redis."""
    return await system.freshness()


@router.get("/v1/alerts", response_model=insight_shapes.Alerts, responses=responses(422, 503))
async def alerts(system: System, start: Start = 0, count: Count = 100) -> Any:
    """The warnings that are up, latest day first. Past 5,000 of them, some are left out."""
    return newest_alerts(await system.alerts.get(), start, count)


@router.get(
    "/v1/sellers/{seller}/alerts", response_model=insight_shapes.Alerts, responses=_OF_A_SELLER
)
async def seller_alerts(name: Seller, system: System) -> Any:
    """One seller's warnings, with the raters involved."""
    return await system.client.alerts(name)


@router.get("/v1/sellers", response_model=shapes.SellerPage, responses=responses(422, 503))
async def sellers(listing: Annotated[Listing, Query()], system: System) -> Any:
    """Search, filter and sort all sellers. Those without the sorted value come last."""
    return await system.sellers(listing)


@router.get(
    "/v1/sellers/{seller}/hidden", response_model=shapes.HiddenScore, responses=_OF_A_SELLER
)
async def hidden_score(name: Seller, system: System) -> Any:
    """One seller's hidden scores, which follow events within a second or two."""
    return known((await system.read(system.client.hidden_scores, [name]))[0])


@router.get(
    "/v1/sellers/{seller}/timeline", response_model=insight_shapes.Timeline, responses=_OF_A_SELLER
)
async def timeline(name: Seller, system: System, days: _Days = None) -> Any:
    """The seller's scores over time, their ratings a day, and the spread of those."""
    return known(await system.client.timeline(name, days=days))


@router.get(
    "/v1/sellers/{seller}/explanation",
    response_model=insight_shapes.Explanation,
    responses=_OF_A_SELLER,
)
async def explanation(name: Seller, system: System, start: Start = 0, count: Count = 100) -> Any:
    """The seller's ratings, newest first, with the weight of each."""
    return known(await system.client.explain(name, start=start, count=count))


@router.get("/v1/sellers/{seller}/shopfront", response_model=insight_shapes.Shopfront, **_OF_ONE)
async def shopfront(name: Seller, system: System) -> Any:
    """What shoppers see of a seller: their summary, their place in the order, their products."""
    return known(await system.shopfront(name))


@router.get(
    "/v1/sellers/{seller}/transaction",
    response_model=insight_shapes.Transaction,
    dependencies=[only("id", "transaction", "buyer")],
    responses=_OF_A_SELLER,
)
async def transaction(name: Seller, transaction: _Id, buyer: _Id, system: System) -> Any:
    """Whether one of the seller's transactions is cancelled."""
    found = await system.client.transaction(transaction, buyer=buyer, seller=name)
    return known(found, "this seller has no such transaction with this buyer")


@router.get(
    "/v1/ratings",
    response_model=FoundRatings,
    dependencies=[only("search", "count")],
    responses=responses(422, 503),
)
async def find_ratings(search: _Id, system: System, count: Count = 100) -> Any:
    """The ratings with this id, of this order, or by or of this user, and where each stands."""
    return await system.client.find(search, count=count)


@router.get("/v1/ratings/{rating}", response_model=RatingStatus, **_OF_ONE)
async def rating(name: RatingId, system: System) -> Any:
    """Whether a rating is counted, waiting, held, replaced or rejected, and why."""
    return known(await system.client.rating(name), "no rating of this id is known")


@router.post(
    "/v1/sellers/{seller}/preview",
    response_model=insight_shapes.Preview,
    responses=_OF_A_SELLER | responses(400, 413, 415),
)
async def preview(name: Seller, suspects: insight_shapes.Suspects, system: System) -> Any:
    """The seller's scores without these raters, and the ratings they gave. Changes nothing."""
    return known(await system.preview(name, list(map(str, suspects.raters))))


@router.post(
    "/v1/bans/preview",
    response_model=insight_shapes.BanPreview,
    dependencies=[only()],
    responses=responses(400, 413, 415, 422, 503),
)
async def ban_preview(suspects: insight_shapes.Banning, system: System) -> Any:
    """The sellers that a ban would move, and which of these raters sell. Changes nothing."""
    return await system.ban_preview(list(map(str, suspects.raters)), suspects.besides)


@router.get("/v1/sellers/{seller}/paths", response_model=shapes.Paths, responses=_OF_A_SELLER)
async def paths(name: Seller, viewer: _Id, system: System) -> Any:
    """The seller's Histos score from one user's side, and the ratings that it rests on."""
    seen = await system.client.viewer_scores([name], viewer=viewer, methods=["histos"])
    return known(seen[name])


@router.get(
    "/v1/orders",
    response_model=shapes.PastOrders,
    response_model_exclude_unset=True,
    responses=responses(422, 503),
)
async def recent_orders(system: System, count: Count = 100) -> Any:
    """The newest actions in the moderation topic, newest first."""
    return {"orders": (await system.audit()).newest(count)}
