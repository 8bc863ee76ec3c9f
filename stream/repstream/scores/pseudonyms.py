"""Controlled anonymity (Dellarocas): a user has another name in each transaction."""

import base64
import hmac
from collections.abc import Mapping
from typing import Any

_VERSION = b"repstream pseudonym 1"  # names that were shown once must never change
_BYTES = 15


def pseudonym(secret: str, user: str, transaction: str) -> str:
    """Without the secret, nobody can tell that two pseudonyms are one user's."""
    key, name, trade = (
        each.encode(errors="surrogateescape") for each in (secret, user, transaction)
    )
    message = b"%b %d %b%b" % (_VERSION, len(name), name, trade)
    return base64.b32encode(hmac.digest(key, message, "sha256")[:_BYTES]).decode().lower()


def disguised(public: Mapping[str, Any] | None, digits: int) -> dict[str, Any]:
    """The public fields, with the score rounded: all its digits would identify the seller."""
    score = public["score"] if public else None
    return {
        "score": None if score is None else round(score, digits),
        "ratings_at_least": public["ratings_at_least"] if public else 0,
    }
