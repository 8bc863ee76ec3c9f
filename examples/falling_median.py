"""A Faust app that publishes ratings, and reacts when a seller's median falls.

repstream up --preset papers --set hidden_topic=true
faust -A examples.falling_median worker --without-web
"""

import asyncio
import os
import time
import uuid

import faust

from repstream.faust import Erased, HiddenScore, Rating, Topics, Transaction

app = faust.App("falling-median", broker=os.environ.get("REPSTREAM_BROKER", "127.0.0.1:9092"))
topics = Topics(app)


async def react(before: HiddenScore | None, now: HiddenScore | Erased) -> None:
    if isinstance(now, Erased):
        print(f"{now.id} was erased")
    elif before and None not in (before.median, now.median) and now.median < before.median:
        print(f"{now.seller}: the median fell from {before.median} to {now.median}")


sellers = topics.table(topics.hidden, on_change=react)


@app.agent(topics.ratings)
async def greet(ratings: faust.Stream[Rating]) -> None:
    async for rating in ratings:
        print(f"{rating.rater} gave {rating.ratee} {rating.value}")


async def buy_and_rate(buyer: str, value: int) -> None:
    order, now = uuid.uuid4().hex, time.time()
    await topics.transactions.send(value=Transaction(order, buyer, "shop", now))
    rating = Rating(f"of-{order}", buyer, "shop", value, now, transaction=order)
    await topics.ratings.send(value=rating)


@app.task
async def shop() -> None:
    await buy_and_rate("ann", 5)
    while "shop" not in sellers:
        await asyncio.sleep(0.2)
    await buy_and_rate("bob", 1)
