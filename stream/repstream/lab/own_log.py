"""A real log as the marketplace that scenarios are laid over."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import IO

import numpy as np

from repstream.errors import UsageError
from repstream.events.columns import Decoded, EventKind, Texts
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.files import SortedChunk
from repstream.lab.lines import Timed, Wording, order_keys
from repstream.lab.scenarios.casting import Script
from repstream.lab.simulation import Simulation
from repstream.lab.stage import SCAM_DAYS, Stage, last_days
from repstream.lab.trades import NO_DOMAIN, Trades, joined
from repstream.native.compiled import Bools, Bytes, Floats, Ints
from repstream.settings import Settings
from repstream.times import DAY, LAST_TIME_US

_TAG = re.compile(rb'"sim(\d{1,9})-')


@dataclass(frozen=True)
class _Chunk:
    start: int  # in the spool
    size: int
    time_us: Ints
    kind: Bytes
    ratings: Trades


class OwnLog:
    """The accepted events in time order: their text on disk, their ratings as columns."""

    def __init__(self, chunks: Iterable[SortedChunk], settings: Settings, spool: IO[bytes]) -> None:
        self._settings, self._spool = settings, spool
        self._chunks: list[_Chunk] = []
        self._users: dict[str, int] = {}
        self._domains = {"": NO_DOMAIN}
        self._terms: dict[int, tuple[float, int]] = {}  # a seller's latest price and domain
        self._count = self._layers = 0
        for chunk in chunks:
            self._take(chunk)
        if not self._count:
            raise UsageError("the log has no rating to work on")
        times = self._times()
        self.start_us, self.end_us = int(times[0]), int(times[-1]) + 1

    def overlay(self, script: Script, seed: int, until_us: int | None = None) -> Simulation:
        """The scenarios end with the last rating, or at `until_us`, which cuts the log there."""
        tag = f"sim{self._layers + 1}-"
        names, domains = list(self._users), list(self._domains)[1:]
        wording = Wording(self._settings.scale, domains, names, tag)
        stage = self._stage(until_us or self.end_us, domains)
        return _Overlaid(self, until_us, stage, wording, script, seed, self._count)

    def lively_end_us(self) -> int:
        """The last time at which ratings were coming at over half their peak rate."""
        times = self._times()
        span_us = self.end_us - last_days(self.start_us, self.end_us, SCAM_DAYS)
        recent = np.arange(1, len(times) + 1) - np.searchsorted(times, times - span_us)
        return int(times[np.flatnonzero(2 * recent > recent.max())[-1]]) + 1

    def read(self) -> Iterator[tuple[list[bytes], Ints, Bytes, Trades]]:
        """Runs of lines, with their times and kinds, and the ratings among them."""
        for chunk in self._chunks:
            self._spool.seek(chunk.start)
            lines = self._spool.read(chunk.size).split(b"\n")
            yield lines, chunk.time_us, chunk.kind, chunk.ratings

    def _times(self) -> Ints:
        return np.concatenate([chunk.ratings.rating_us for chunk in self._chunks])

    def _take(self, chunk: SortedChunk) -> None:
        kept = np.flatnonzero(chunk.kind != EventKind.REJECTED)
        if not len(kept):
            return
        lines = [chunk.values[at] for at in kept.tolist()]
        records = Records(Source("log"), lines, range(len(lines)))
        decoded = decode(records, self._settings, LAST_TIME_US)
        text = b"\n".join([_one_line(line) for line in lines])
        self._layers = max([self._layers, *map(int, set(_TAG.findall(text)))])
        self._note_terms(decoded)
        ratings = self._ratings(decoded)
        self._chunks.append(
            _Chunk(self._spool.tell(), len(text), decoded.time_us, decoded.kind, ratings)
        )
        self._spool.write(text)
        self._count += len(ratings)

    def _note_terms(self, decoded: Decoded) -> None:
        sales = decoded.transactions
        domains = [
            self._domains.setdefault(name, len(self._domains) - 1) for name in _all(sales.domain)
        ]
        terms = zip(sales.price.tolist(), domains, strict=True)
        self._terms.update(zip(self._numbers(sales.seller).tolist(), terms, strict=True))

    def _ratings(self, decoded: Decoded) -> Trades:
        ratings, (low, high) = decoded.ratings, self._settings.scale
        count, time_us = len(ratings.at), decoded.time_us[ratings.at]
        return Trades(
            id=np.arange(self._count, self._count + count, dtype=np.int64),
            trade_us=time_us,
            rating_us=time_us,
            buyer=self._numbers(ratings.rater),
            seller=self._numbers(ratings.ratee),
            value=(ratings.value - low) / (high - low),
            price=np.broadcast_to(np.nan, count),
            domain=np.broadcast_to(np.int64(NO_DOMAIN), count),
            origin=np.broadcast_to(np.int64(0), count),
            fake=np.broadcast_to(np.False_, count),
        )

    def _numbers(self, names: Texts) -> Ints:
        users = self._users
        return np.array([users.setdefault(name, len(users)) for name in _all(names)], np.int64)

    def _stage(self, end_us: int, domains: list[str]) -> Stage:
        ratings = joined([chunk.ratings for chunk in self._chunks])
        ratings = ratings[: int(np.searchsorted(ratings.rating_us, end_us))]
        users, raters = len(self._users), ratings.buyer
        lately_us = last_days(self.start_us, end_us, SCAM_DAYS)

        def count(chosen: Bools) -> Floats:
            return np.bincount(ratings.seller[chosen], minlength=users).astype(np.float64)

        rated, lately = count(ratings.rating_us < end_us), count(ratings.rating_us >= lately_us)
        terms = np.array([self._terms.get(user, (np.nan, NO_DOMAIN)) for user in range(users)])
        return Stage(
            start_us=self.start_us,
            end_us=end_us,
            quality=count(ratings.value > 0.5) / np.where(rated > 0, rated, np.nan),
            per_day=lately * DAY / (end_us - lately_us),
            earlier=rated - lately,
            price=terms[:, 0],
            domain=terms[:, 1].astype(np.int64),
            domain_names=domains,
            pick_buyers=lambda draws: raters[(draws * len(raters)).astype(np.int64)],
        )


class _Overlaid(Simulation):
    def __init__(
        self,
        log: OwnLog,
        until_us: int | None,
        stage: Stage,
        wording: Wording,
        script: Script,
        seed: int,
        ratings: int,
    ) -> None:
        super().__init__(stage, wording, script, seed, ratings)
        self._log, self._until_us = log, until_us or LAST_TIME_US

    def _own_lines(self, transactions: bool) -> Iterator[tuple[Timed, int]]:
        for lines, time_us, kind, ratings in self._log.read():
            if time_us[0] >= self._until_us:
                return
            sales_keys, sales = self._rewrite(lines, kind, ratings)
            keys = np.concatenate([order_keys(time_us, kind != EventKind.TRANSACTION), sales_keys])
            lines += sales
            wanted = (keys < 2 * self._until_us) & (transactions | (keys % 2 == 1))
            kept = [lines[at] for at in np.flatnonzero(wanted).tolist()]
            yield (keys[wanted], kept), min(int(time_us[-1]), self._until_us)

    def _rewrite(self, lines: list[bytes], kind: Bytes, before: Trades) -> Timed:
        """Edit the changed ratings. Gives a new transaction for each that has other parties."""
        after, wording = self._changed(before), self.wording
        moved = (after.buyer != before.buyer) | (after.seller != before.seller)
        places = np.flatnonzero(kind == EventKind.RATING)
        rows = np.flatnonzero(moved | (after.value != before.value))
        for row, value in zip(rows.tolist(), wording.values(after.value[rows]), strict=True):
            event = json.loads(lines[places[row]])  # unlike orjson, it keeps long integer ids
            if after.value[row] != before.value[row]:
                event["value"] = json.loads(value)
            if moved[row]:
                event["transaction"] = f"{wording.tag}t{after.id[row] + 1}"
                event["rater"] = wording.name(int(after.buyer[row]))
                event["ratee"] = wording.name(int(after.seller[row]))
            lines[places[row]] = json.dumps(event, separators=(",", ":")).encode()
        sellers, stage = before.seller[moved], self.stage
        return wording.sales(
            replace(after[moved], price=stage.price[sellers], domain=stage.domain[sellers])
        )


def _all(texts: Texts) -> list[str]:
    data, bounds = texts.data.tobytes(), texts.bounds.tolist()
    return [data[start:stop].decode() for start, stop in pairwise(bounds)]


def _one_line(event: bytes) -> bytes:
    """In valid JSON a line break can only be white space."""
    return event.removeprefix(codecs.BOM_UTF8).strip().replace(b"\n", b" ").replace(b"\r", b" ")
