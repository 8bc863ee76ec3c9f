"""The marketplace of `up --demo`: a day every few seconds, with an attack always near.

It starts years ago, because scores work in days of event time and events may not be in the
future. Should it reach today, it goes on in real time.
"""

import asyncio
import logging
import random
import time
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from repstream.client import AsyncClient
from repstream.errors import RepstreamError
from repstream.lab.market import Market
from repstream.lab.simulation import simulate
from repstream.settings.kinds import Scale
from repstream.times import DAY, format_time, parse_time

Event = dict[str, Any]

HISTORY_DAYS = 200  # published at once
_DAYS = 36_500
_MARKET = Market(
    sellers=48, buyers=6_000, ratings=100 * _DAYS, days=_DAYS, start_us=parse_time("2016-01-01")
)
_STEPS_A_DAY, _STEP_S = 4, 1.0
_STEP_US = DAY // _STEPS_A_DAY
_FIRST_ATTACK_DAY, _ATTACK_EVERY_DAYS = HISTORY_DAYS - 3, 15
_BURST_DAYS, _BURST_ACCOUNTS, _RING_DAYS, _RING_ACCOUNTS = 4, 3, 6, 5
_PRODUCTS = ("kettle", "desk-lamp", "backpack", "headphones", "teapot", "umbrella", "bike-lock")
_PRODUCTS_EACH = 3

_log = logging.getLogger(__name__)


class Demo:
    def __init__(self, scale: Scale) -> None:
        self._scale, self._now_us = scale, _MARKET.start_us
        self._simulation = simulate(_MARKET, scale=scale)
        stage = _MARKET.stage
        busiest = np.argsort(-stage.per_day)[: _MARKET.sellers // 2].tolist()
        name = self._simulation.wording.name
        self._good = [name(each) for each in busiest if stage.quality[each] > 0.87]
        self._poor = [name(each) for each in busiest if stage.quality[each] <= 0.87]

    def now_us(self) -> int:
        return self._now_us

    async def run(self, client: AsyncClient) -> None:
        """Until cancelled. After a restart it repeats itself up to where it was, harmlessly."""
        resume_us = max(_MARKET.start_us + HISTORY_DAYS * DAY, await self._reached_us(client))
        unsent: list[Event] = []
        for end_us, events in self.steps():
            unsent += map(_with_product, events)
            if end_us < resume_us:
                continue
            await asyncio.sleep(max(0.0, end_us / 1e6 - time.time()))
            self._now_us = end_us
            await _publish(client, unsent)
            if end_us % DAY == 0:
                await _publish(client, [{"type": "watermark", "time": format_time(end_us)}])
                while await self._reached_us(client) < end_us - DAY:  # never outrun the workers
                    await asyncio.sleep(_STEP_S)
            unsent = []
            await asyncio.sleep(_STEP_S)

    def steps(self) -> Iterator[tuple[int, list[Event]]]:
        """The events of each part of a day, and its end."""
        for step, honest in groupby(self._simulation.events(), _step_of):
            age = (step * _STEP_US - _MARKET.start_us) // DAY - _FIRST_ATTACK_DAY
            events = [*honest, *self._between_sellers(step)]
            if age >= 0:
                events = self._attacked(events, step, *divmod(age, _ATTACK_EVERY_DAYS))
            yield (step + 1) * _STEP_US, events

    def _attacked(self, events: list[Event], step: int, wave: int, day: int) -> list[Event]:
        """In turn: fresh accounts bad-mouth a good seller, a ring stuffs a poor one, and a scam."""
        good, poor = self._good[wave % len(self._good)], self._poor[wave % len(self._poor)]
        low, high = self._scale
        if wave % 3 == 2:
            return [each | {"value": low} if each.get("ratee") == good else each for each in events]
        if wave % 3 == 0 and day < _BURST_DAYS:
            first = wave * 100 + (day * _STEPS_A_DAY + step % _STEPS_A_DAY) * _BURST_ACCOUNTS
            accounts, seller, value = range(first, first + _BURST_ACCOUNTS), good, low
        elif wave % 3 == 1 and day < _RING_DAYS:
            accounts, seller, value = range(wave * 100, wave * 100 + _RING_ACCOUNTS), poor, high
        else:
            return events
        return events + [
            event
            for each in accounts
            for event in _trade(step, f"fake-{each + 1}", seller, value, f"198.18.0.{each % 100}")
        ]

    def _between_sellers(self, step: int) -> list[Event]:
        """Sellers buy from each other too, which gives Histos chains to follow."""
        draws = random.Random(step)
        buyer, seller = draws.sample(range(_MARKET.sellers), 2)
        pleased = draws.random() < _MARKET.stage.quality[seller]
        name = self._simulation.wording.name
        return _trade(step, name(buyer), name(seller), self._scale[bool(pleased)], None)

    async def _reached_us(self, client: AsyncClient) -> int:
        try:
            scores = (await client.scores(self._good)).values()
        except RepstreamError:
            return 0
        return max((parse_time(each["as_of"]) for each in scores if each), default=0)


def _step_of(event: Event) -> int:
    return parse_time(event["time"]) // _STEP_US


def _with_product(event: Event) -> Event:
    if event["type"] != "rating":
        return event
    stock = random.Random(event["ratee"]).sample(_PRODUCTS, _PRODUCTS_EACH)
    return event | {"item": random.Random(event["id"]).choice(stock)}


def _trade(step: int, buyer: str, seller: str, value: float, origin: str | None) -> list[Event]:
    name = f"{buyer}-{step}"
    seconds = random.Random(name).randrange(_STEP_US // 10**6)
    shared = {"id": name, "time": format_time(step * _STEP_US + seconds * 10**6)}
    rating = {"transaction": name, "rater": buyer, "ratee": seller, "value": value}
    return [
        {"type": "transaction", **shared, "buyer": buyer, "seller": seller},
        {"type": "rating", **shared, **rating, "origin": origin},
    ]


async def _publish(client: AsyncClient, events: list[Event]) -> None:
    while True:
        try:
            await client.publish(events)
            return
        except RepstreamError as error:
            _log.warning("the demo waits: %s", error)
            await asyncio.sleep(5.0)
