"""Splits a run of decoded records into one batch for each shard. It keeps no state."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from repstream.engine import layout
from repstream.engine.keys import Secret
from repstream.engine.routing import item_rows, rating_rows
from repstream.engine.routing.messages import Batch
from repstream.engine.rules import keeps_terms
from repstream.engine.structures.index import by_shard, deal_keys
from repstream.engine.structures.texts import bounds_of, compress, pick
from repstream.events.columns import Action, Decoded, EventKind, Texts
from repstream.events.origins import network_of
from repstream.events.packed import Packed
from repstream.events.records import Records
from repstream.events.rejections import SHOWN_KEY_BYTES
from repstream.native.compiled import Array, Bytes, Ints, Keys
from repstream.settings import Settings
from repstream.times import DAY

_Parts = defaultdict[int, dict[str, Any]]


@dataclass(frozen=True)
class Span:
    """The offsets that a run accounts for, aborted records included, and the topics' widths."""

    start: int = 0
    end: int = 0
    partitions: dict[str, int] = field(default_factory=dict)


class Router:
    """Sends each event to the shards of the users whom it concerns."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._secret = Secret(settings.secret)
        self._keeps_terms = keeps_terms(settings)

    def route(self, records: Records, decoded: Decoded, span: Span) -> list[Batch]:
        arrivals = _Arrivals(records, decoded, self._settings)
        parts: _Parts = defaultdict(dict)
        if len(decoded.ratings.at):
            self._route_ratings(records, decoded, arrivals, parts)
        if len(decoded.transactions.at):
            self._route_trades(decoded, arrivals, parts)
        if decoded.actions:
            self._route_actions(decoded.actions, arrivals, parts)
        # One shard counts intake's rejections, so that its offsets keep the count exact.
        parts[0]["rejected"] = [(each.position, each.reason.value) for each in decoded.rejections]
        source = records.source
        head = source.name, source.partition, span.start, span.end, arrivals.clock_us
        return [
            Batch(*head, arrivals.live, span.partitions, **parts[shard])
            for shard in range(self._settings.shards)
        ]

    def _route_ratings(
        self, records: Records, decoded: Decoded, arrivals: "_Arrivals", parts: _Parts
    ) -> None:
        ratings, keys = decoded.ratings, self._secret.keys
        raters, ratees = keys(ratings.rater), keys(ratings.ratee)
        origins = np.zeros(len(raters), np.uint32)
        if len(ratings.origin.data):
            origins = self._origins(ratings.origin)
        named = keys(ratings.id), keys(ratings.transaction), raters, ratees
        places, groups = self._by_shard(ratees)
        rows = np.empty(len(places), layout.RATING_IN)
        rating_rows.fill_ratings(
            rows, places, ratings.at, arrivals.columns, named, ratings.value, origins
        )
        texts, text_bounds = rating_rows.join_texts(
            rows, places, ratings.id, ratings.rater, ratings.ratee
        )
        originals, rows["original_size"] = _originals(records, ratings.at[places])
        original_bounds = bounds_of(rows["original_size"])
        for shard, start, end in groups:
            blob = compress(originals[original_bounds[start] : original_bounds[end]])
            parts[shard].update(
                ratings=rows[start:end],
                rating_texts=texts[text_bounds[start] : text_bounds[end]],
                originals=np.frombuffer(blob, np.uint8),
            )
        if np.any(ratings.trust != 1.0):
            _share_out("distrust", 1.0 - ratings.trust[places], groups, parts)
        if len(ratings.item.data) or not np.isnan(ratings.aspects).all():
            for shard, columns in item_rows.of_ratings(ratings, self._secret, places, groups):
                parts[shard].update(columns)
        imported = ratings.imported.any()
        if imported:
            _share_out("marks", ratings.imported[places] * np.uint8(layout.IMPORTED), groups, parts)
        places, groups = self._by_shard(raters)
        notes = np.empty(len(places), layout.NOTE)
        rating_rows.fill_notes(notes, places, ratings.at, arrivals.columns, raters, ratees)
        _share_out("notes", notes, groups, parts)
        for shard, start, end in groups if imported else ():
            parts[shard]["imported_notes"] = notes[start:end][ratings.imported[places[start:end]]]

    def _origins(self, origins: Texts) -> Array:
        networks = [network_of(origins.at(index)) for index in range(len(origins.bounds) - 1)]
        return self._secret.keys_of(networks).astype(np.uint32)

    def _route_trades(self, decoded: Decoded, arrivals: "_Arrivals", parts: _Parts) -> None:
        trades, keys = decoded.transactions, self._secret.keys
        count = len(trades.at)
        sellers, buyers = keys(trades.seller), keys(trades.buyer)
        owners = np.concatenate((sellers, buyers))  # the sales, then the purchases
        name_sizes = np.concatenate((np.diff(trades.seller.bounds), np.zeros(count, np.int64)))
        rows = arrivals.rows(layout.TRADE_IN, np.tile(trades.at, 2))
        rows["transaction"] = np.tile(keys(trades.id), 2)
        rows["owner"], rows["other"] = owners, np.concatenate((buyers, sellers))
        rows["name_size"] = name_sizes
        has_terms = self._keeps_terms or (self._settings.has_summaries and len(trades.domain.data))
        terms = np.zeros(count if has_terms else 0, layout.TERMS)
        if has_terms:
            terms["price"] = np.nan_to_num(trades.price, nan=layout.NO_PRICE)
            terms["domain"] = keys(trades.domain)
        order, groups = self._by_shard(owners)
        rows, of_events, name_sizes = rows.take(order), order % count, name_sizes[order]
        names = pick(trades.seller.data, trades.seller.bounds[of_events], name_sizes)
        name_bounds = bounds_of(name_sizes)
        for shard, start, end in groups:
            own_names, events = names[name_bounds[start] : name_bounds[end]], of_events[start:end]
            parts[shard].update(trades=rows[start:end], trade_names=own_names)
            if has_terms:
                domains, places = np.unique(terms["domain"][events], return_index=True)
                pairs = zip(domains.tolist(), events[places].tolist(), strict=True)
                named = [(key, trades.domain.at(event)) for key, event in pairs if key]
                parts[shard].update(terms=terms.take(events), domain_names=named)
        if len(trades.items.data):
            for shard, columns in item_rows.of_trades(trades, self._secret, order, groups):
                parts[shard].update(columns)

    def _route_actions(self, actions: list[Action], arrivals: "_Arrivals", parts: _Parts) -> None:
        rows = arrivals.rows(layout.ACTION, np.array([action.at for action in actions]))
        rows["type"] = [action.number for action in actions]
        for name in ("id", "subject", "other"):
            rows[name] = self._secret.keys_of([getattr(action, name) for action in actions])
        rows, shards = self._for_both_parties(actions, rows), self._settings.shards
        untils_us = np.zeros(len(rows), np.int64)
        untils_us[: len(actions)] = [action.until_us for action in actions]
        for_all = layout.ON_USER[rows["type"]] | (rows["other"] == 0)
        for shard in range(shards):
            ours = for_all | (rows["other"] % shards == shard)
            parts[shard]["actions"] = rows[ours]
            if untils_us[ours].any():
                parts[shard]["untils_us"] = untils_us[ours]
        for at in np.flatnonzero(rows["type"] == layout.ERASE).tolist():
            names = parts[int(rows["subject"][at] % shards)].setdefault("erased_names", [])
            names.append((int(rows["position"][at]), actions[at].subject))

    def _for_both_parties(self, actions: list[Action], rows: Array) -> Array:
        """An action on a transaction goes to the seller, and a copy of it to the buyer."""
        at = np.flatnonzero(layout.ON_TRANSACTION[rows["type"]])
        copies, sellers = rows[at], rows["other"][at]
        buyers = self._secret.keys_of([actions[each].buyer for each in at.tolist()])
        rows["subject"][at] = deal_keys(copies["subject"], sellers, buyers)
        copies["subject"], copies["other"] = deal_keys(copies["subject"], buyers, sellers), buyers
        copies["type"] |= layout.BUYERS_COPY
        return np.concatenate((rows, copies))

    def _by_shard(self, keys: Keys) -> tuple[Ints, list[tuple[int, int, int]]]:
        """The users' places in order of shard, and each shard that has some, with its bounds."""
        places, bounds = by_shard(keys, self._settings.shards)
        groups = enumerate(pairwise(bounds.tolist()))
        return places, [(shard, start, end) for shard, (start, end) in groups if start < end]


class _Arrivals:
    """Each record's position, time and tick, as far as this run's own clock makes it late."""

    def __init__(self, records: Records, decoded: Decoded, settings: Settings) -> None:
        time_us = decoded.time_us
        watermark = decoded.kind == EventKind.WATERMARK
        clocks = np.maximum.accumulate(np.where(watermark, time_us, time_us - settings.grace_us))
        self.clock_us = int(clocks.max(initial=0))
        self.live = False
        if records.appended_us is not None:
            fresh = np.asarray(records.appended_us, np.int64) - time_us <= DAY
            self.live = bool(np.any(fresh & ~watermark & (decoded.kind != EventKind.REJECTED)))
        counts_from = time_us if records.source.partition is None else np.maximum(time_us, clocks)
        positions = np.ascontiguousarray(records.position_array)
        self.columns = positions, time_us, counts_from // settings.tick_us

    def rows(self, dtype: np.dtype[Any], at: Ints) -> Array:
        rows = np.zeros(len(at), dtype)
        rows["position"], rows["time_us"], rows["tick"] = (column[at] for column in self.columns)
        return rows


def _originals(records: Records, at: Ints) -> tuple[Bytes, Ints]:
    """These records end to end, and their sizes. A key follows its value after a zero byte."""
    values, keys = Packed.of(records.values), records.keys
    starts, sizes = values.starts[at], values.sizes[at]
    if keys is None or not keys.sizes.any():
        return pick(values.data, starts, sizes), sizes
    keyed = keys.sizes[at] > 0
    tails = np.minimum(keys.sizes[at], SHOWN_KEY_BYTES) + keyed  # with the byte before the key
    both = (
        np.column_stack(each).ravel() for each in ((starts, keys.starts[at] - 1), (sizes, tails))
    )
    originals = pick(values.data, *both)
    originals[(np.cumsum(sizes + tails) - tails)[keyed]] = 0
    return originals, sizes + tails


def _share_out(name: str, rows: Array, groups: list[tuple[int, int, int]], parts: _Parts) -> None:
    for shard, start, end in groups:
        parts[shard][name] = rows[start:end]
