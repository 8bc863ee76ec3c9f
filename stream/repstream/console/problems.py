"""Every error leaves as {"error": "one line"}."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from repstream.errors import RepstreamError, UsageError

_NO_SELLER = "nobody of this id has sold, or has a rating with its transaction"
_MEANINGS = {
    400: "The body cannot be read.",
    401: "The token is missing or wrong.",
    403: "The route is closed or needs a further right, or `by` names someone with a token.",
    404: "There is no such thing, or a seller has no such score yet.",
    409: "Things have changed since `seen`, and the error says how. Nothing was done.",
    413: "The body is too large.",
    415: "The body is not sent as application/json.",
    422: "A parameter or the body is wrong.",
    503: "Redis, Kafka or a worker does not answer, or Redis is not filled yet. Try again.",
}


class Problem(BaseModel):
    error: str


def responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": _MEANINGS[status]} for status in statuses}


def known(answer: Any, otherwise: str = _NO_SELLER) -> Any:
    if answer is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, otherwise)
    return answer


def install(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, RepstreamError):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return _problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return _problem(422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}")
    if isinstance(error, UsageError):
        return _problem(422, str(error))
    # The cause names servers, which is for those who hold a token.
    cause = str(error) if getattr(request.state, "trusted", False) else "scores are unavailable"
    return _problem(HTTPStatus.SERVICE_UNAVAILABLE, cause, {"retry-after": "2"})


def _problem(status: int, message: str, headers: Any = None) -> JSONResponse:
    return JSONResponse({"error": message.encode(errors="replace").decode()}, status, headers)
