"""Turns trades into events: one JSON object a line, in time order."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from json.encoder import encode_basestring
from operator import mod

import numpy as np
import orjson

from repstream.lab.trades import GUEST, SERIAL_BITS, Trades
from repstream.native.compiled import Array, Floats, Ints
from repstream.settings.kinds import Scale
from repstream.times import SECOND

_KINDS = ("seller", "buyer", "guest", "fake", "new-seller")
_NAME_FORMS = [f'"{kind}-%d"'.encode() for kind in _KINDS]
_SERIAL = (1 << SERIAL_BITS) - 1
_TRANSACTION = b'{"type":"transaction","id":"%bt%d","buyer":%b,"seller":%b%b%b,"time":"%bZ"}'
_RATING = (
    b'{"type":"rating","id":"%br%d","transaction":"%bt%d","rater":%b,"ratee":%b,'
    b'"value":%b,"origin":"%d.%d.%d.%d","time":"%bZ"}'
)

_Parties = tuple[list[bytes], list[int], list[bytes], list[bytes]]
Timed = tuple[Ints, list[bytes]]  # each line's place in time order, and the lines


def order_keys(time_us: Ints, is_rating: Array | bool) -> Ints:
    """At equal times, a trade comes before its rating."""
    return time_us * 2 + is_rating


@dataclass(frozen=True)
class Wording:
    """How numbers become the names and values in events."""

    scale: Scale
    domain_names: Sequence[str]
    known_names: Sequence[str] | None = None  # a real log's users, by serial number
    tag: str = ""  # starts every name and id made up here, to keep them apart from a log's

    def name(self, account: int) -> str:
        if self.known_names is not None and account < GUEST:
            return self.known_names[account & _SERIAL]
        return f"{self.tag}{_KINDS[account >> SERIAL_BITS]}-{(account & _SERIAL) + 1}"

    def values(self, units: Floats) -> list[bytes]:
        distinct, places = np.unique(units, return_inverse=True)
        low, high = self.scale
        values = np.clip(np.round(low + distinct * (high - low), 9), low, high).tolist()
        return _picked([repr(value).removesuffix(".0").encode() for value in values], places)

    def lines(self, trades: Trades, *, transactions: bool = True) -> Timed:
        tags, ids, buyers, sellers = parties = self._parties(trades)
        octets = [(trades.origin >> shift & 255).tolist() for shift in (24, 16, 8, 0)]
        values, times = self.values(trades.value), _times(trades.rating_us)
        rows = zip(tags, ids, tags, ids, buyers, sellers, values, *octets, times, strict=True)
        keys, lines = order_keys(trades.rating_us, True), list(map(_RATING.__mod__, rows))
        if not transactions:
            return keys, lines
        sales_keys, sales = self._sales(trades, parties)
        return np.concatenate([keys, sales_keys]), lines + sales

    def sales(self, trades: Trades) -> Timed:
        """The transactions alone."""
        return self._sales(trades, self._parties(trades))

    def _sales(self, trades: Trades, parties: _Parties) -> Timed:
        prices = [
            b',"price":%.2f' % price if price == price else b"" for price in trades.price.tolist()
        ]
        domains, times = _picked(self._domains, trades.domain), _times(trades.trade_us)
        rows = zip(*parties, prices, domains, times, strict=True)
        return order_keys(trades.trade_us, False), list(map(_TRANSACTION.__mod__, rows))

    def _parties(self, trades: Trades) -> _Parties:
        tags, ids = [self.tag.encode()] * len(trades), (trades.id + 1).tolist()
        return tags, ids, self._names(trades.buyer), self._names(trades.seller)

    @cached_property
    def _domains(self) -> list[bytes]:
        """The last stands for NO_DOMAIN."""
        return [*(b',"domain":' + orjson.dumps(name) for name in self.domain_names), b""]

    def _names(self, accounts: Ints) -> list[bytes]:
        distinct, places = np.unique(accounts, return_inverse=True)
        if self.known_names is not None:
            names = [encode_basestring(self.name(each)).encode() for each in distinct.tolist()]
        else:  # the same as `name`, several times quicker
            forms = _picked(_NAME_FORMS, distinct >> SERIAL_BITS)
            names = list(map(mod, forms, ((distinct & _SERIAL) + 1).tolist()))
        return _picked(names, places)


def in_time_order(runs: Iterable[tuple[Timed, int]]) -> Iterator[list[bytes]]:
    """Each run comes with a time before which no later run has a line."""
    held_keys, held = np.empty(0, np.int64), list[bytes]()
    for (new_keys, new), settled_us in runs:
        keys, lines = np.concatenate([held_keys, new_keys]), held + new
        order = np.argsort(keys, kind="stable")
        ready = int(np.count_nonzero(keys < settled_us * 2))
        if ready:
            yield _picked(lines, order[:ready])
        held_keys, held = keys[order[ready:]], _picked(lines, order[ready:])
    if held:
        yield held


def _picked(texts: list[bytes], places: Array) -> list[bytes]:
    return list(map(texts.__getitem__, places.tolist()))


def _times(time_us: Ints) -> list[bytes]:
    moments = time_us.astype("datetime64[us]")
    if np.any(time_us % SECOND):
        return list(moments.astype("S26").tolist())
    return list(moments.astype("datetime64[s]").astype("S19").tolist())
