"""The hold that follows from a finding."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson

from repstream.native.compiled import Floats, Ints
from repstream.settings import Settings
from repstream.times import LAST_TIME_US, format_time

BY = "automod"
Suspect = dict[str, Any]  # rating, ratee, rater, value, rated, reason, time and until


def lengths_us(values: Floats, settings: Settings) -> Ints:
    """How long ratings of these values on 0..1 are held."""
    return np.where(values > 0.5, settings.hold_praise_for_us, settings.hold_for_us)


def suspect(named: Any, rated_us: int, reason: str, time_us: int, length_us: int) -> Suspect:
    until_us = min(time_us + length_us, LAST_TIME_US - 1)
    dates = {"time": format_time(time_us), "until": format_time(until_us)}
    return {**named, "rated": format_time(rated_us), "reason": reason, **dates}


def hold(suspect: Suspect) -> dict[str, Any]:
    """The event. Its id follows from the rating, whichever process sends it and when."""
    digest = hashlib.blake2b(orjson.dumps([suspect["ratee"], suspect["rating"]]), digest_size=16)
    fields = {name: suspect[name] for name in ("rating", "ratee", "time", "until", "reason")}
    return {"type": "hold", "id": f"{BY}-{digest.hexdigest()}", **fields, "by": BY}


def once_each(suspects: Iterable[Suspect]) -> list[Suspect]:
    """The first for each rating: under `reused_id=revise`, its versions share an id."""
    firsts: dict[tuple[str, str], Suspect] = {}
    for each in suspects:
        firsts.setdefault((each["ratee"], each["rating"]), each)
    return list(firsts.values())
