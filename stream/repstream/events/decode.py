"""Turns raw records into columns. Whatever the bytes, the only other outcome is a rejection."""

import codecs
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import eq, itemgetter
from typing import Any, TypeVar

import numpy as np
import orjson

from repstream.events.columns import (
    Action,
    Decoded,
    EventKind,
    Ratings,
    Texts,
    Transactions,
    no_texts,
    pack_texts,
)
from repstream.events.fields import Faults, Fields
from repstream.events.framings import framing_of
from repstream.events.packed import Packed
from repstream.events.records import Records
from repstream.events.rejections import Reason, Rejection
from repstream.events.types import ACTIONS, EVENT_TYPES, TOPIC_OF_TYPE, EventType
from repstream.native.compiled import Floats, Ints
from repstream.settings import Settings
from repstream.settings.kinds import Scale
from repstream.times import HOUR, format_time

FUTURE_ALLOWANCE_US = HOUR
_TYPES = tuple(EVENT_TYPES)
_CODE_OF_TYPE = {name: code for code, name in enumerate(_TYPES)}
_NO_TYPE = -1
_Part = TypeVar("_Part")


def decode(records: Records, settings: Settings, now_us: int) -> Decoded:
    """`now_us` stands in for the broker's clock where the records have no append time."""
    if not isinstance(records.values, Packed):
        return _decode_fully(records, settings, now_us)
    from repstream.events.scanning import scan  # only those who pack records wait for Numba

    clock_us = _clock_of(records, now_us)
    topic = records.source.input_topic
    plain = scan(records.values, topic, clock_us + FUTURE_ALLOWANCE_US, settings)
    left = np.flatnonzero(plain.kind == EventKind.REJECTED)
    if not len(left):
        return plain
    return plain.with_part(_decode_fully(records.only(left), settings, now_us), left)


def _clock_of(records: Records, now_us: int) -> Ints:
    if records.appended_us is None:
        return np.full(len(records.values), now_us, np.int64)
    return np.asarray(records.appended_us, np.int64)


def _decode_fully(records: Records, settings: Settings, now_us: int) -> Decoded:
    run = _Run(records, settings, now_us)
    transactions = run.read("transaction", EventKind.TRANSACTION, partial(_transactions, settings))
    ratings = run.read("rating", EventKind.RATING, partial(_ratings, settings))
    actions: list[Action] = []
    for name in run.present(ACTIONS):
        actions += run.read(name, EventKind.ACTION, partial(_actions, ACTIONS[name]))
    for name in run.present(["watermark"]):
        run.read(name, EventKind.WATERMARK, lambda fields: None)
    run.name_framings()
    rejections = []
    for at, fault in sorted(run.faults.items()):
        place, key = int(records.positions[at]), records.keys[at] if records.keys else b""
        rejections.append(Rejection(*fault, records.source, place, records.values[at], key))
    return Decoded(run.kind, run.time_us, transactions, ratings, actions, rejections)


class _Run:
    def __init__(self, records: Records, settings: Settings, now_us: int) -> None:
        count = len(records.values)
        self._records = records
        self.faults: Faults = {}
        self.kind = np.zeros(count, np.uint8)
        self.time_us = np.zeros(count, np.int64)
        self._documents = _parse(records.values, settings.max_event_bytes, self.faults)
        self._codes = _type_codes(self._documents, self.faults)
        self._clock_us = _clock_of(records, now_us)

    def present(self, names: Iterable[str]) -> list[str]:
        codes = set(np.unique(self._codes).tolist())
        return [name for name in names if _CODE_OF_TYPE[name] in codes]

    def read(self, name: str, kind: EventKind, reader: Callable[[Fields], _Part]) -> _Part:
        at = np.flatnonzero(self._codes == _CODE_OF_TYPE[name])
        while True:  # at most twice: the second pass has only the events that passed the first
            known_faults = len(self.faults)
            fields = Fields(self._pick(at), at, self._records.values, self.faults)
            self._check_topic(name, fields)
            time_us = fields.times()
            part = reader(fields)
            self._check_future(fields, time_us)
            if len(self.faults) == known_faults:
                self.kind[at], self.time_us[at] = kind, time_us
                return part
            at = at[~np.isin(at, list(self.faults))]

    def name_framings(self) -> None:
        """An envelope explains a fault better than the first field that it hides."""
        for at, (reason, _) in self.faults.items():
            if reason == Reason.MALFORMED and (
                framing := framing_of(self._records.values[at], self._documents[at])
            ):
                cure = "only plain JSON is read here, so send it through `repstream bridge`"
                self.faults[at] = reason, f"the event is in {framing}; {cure}"

    def _pick(self, at: Ints) -> list[Any]:
        if len(at) == len(self._documents):
            return self._documents
        return list(map(self._documents.__getitem__, at.tolist()))

    def _check_topic(self, name: str, fields: Fields) -> None:
        topic = self._records.source.input_topic
        if topic is not None and TOPIC_OF_TYPE.get(name, topic) != topic:
            right = self._records.source.name.removesuffix(topic) + TOPIC_OF_TYPE[name]
            for index in range(len(fields.at)):
                fields.refuse(index, Reason.WRONG_TOPIC, f"a {name} event belongs on {right}")

    def _check_future(self, fields: Fields, time_us: Ints) -> None:
        clock_us = self._clock_us[fields.at]
        for index in np.flatnonzero(time_us > clock_us + FUTURE_ALLOWANCE_US).tolist():
            message = (
                f"the time {format_time(time_us[index])} is over an hour ahead of "
                f"{format_time(clock_us[index])}, when the event arrived"
            )
            fields.refuse(index, Reason.FUTURE_TIME, message)


def _parse(values: Sequence[bytes], limit: int, faults: Faults) -> list[Any]:
    if max(map(len, values), default=0) <= limit:
        try:
            return list(map(orjson.loads, values))
        except orjson.JSONDecodeError:
            pass
    documents: list[Any] = [None] * len(values)
    for at, value in enumerate(values):
        if len(value) > limit:
            faults[at] = Reason.TOO_LARGE, f"the event is over max_event_bytes ({limit})"
            continue
        try:
            documents[at] = orjson.loads(value.removeprefix(codecs.BOM_UTF8))
        except orjson.JSONDecodeError as error:
            faults[at] = Reason.MALFORMED, f"the event is not valid JSON: {error}"
    return documents


def _type_codes(documents: list[Any], faults: Faults) -> Ints:
    try:
        codes = map(_CODE_OF_TYPE.__getitem__, map(itemgetter("type"), documents))
        return np.fromiter(codes, np.int64, len(documents))
    except (KeyError, TypeError):
        pass
    found = np.full(len(documents), _NO_TYPE, np.int64)
    for at, document in enumerate(documents):
        if not isinstance(document, dict):
            faults.setdefault(at, (Reason.MALFORMED, "the event must be a JSON object"))
        elif document.get("type") not in _TYPES:
            faults[at] = Reason.MALFORMED, f"`type` must be one of {', '.join(_TYPES)}"
        else:
            found[at] = _CODE_OF_TYPE[document["type"]]
    return found


def _transactions(settings: Settings, fields: Fields) -> Transactions:
    ids, buyers, sellers = (fields.ids(name)[1] for name in ("id", "buyer", "seller"))
    price, (_, domain) = fields.prices(), fields.ids("domain", optional=True)
    items = fields.items() if settings.items else (np.zeros(len(price), np.int64), no_texts(0))
    return Transactions(fields.at, ids, buyers, sellers, price, domain, *items)


def _ratings(settings: Settings, fields: Fields) -> Ratings:
    _, ids = fields.ids("id")
    imported = np.zeros(len(fields.at), np.bool_)
    if settings.allow_imported:
        imported[:] = fields.flags("imported", optional=True)
    _, transaction = fields.ids("transaction", optional=True)
    if settings.require_transaction:
        _need_transactions(fields, np.flatnonzero((np.diff(transaction.bounds) == 0) & ~imported))
    raters, rater = fields.ids("rater")
    ratees, ratee = fields.ids("ratee")
    _, origin = fields.ids("origin", optional=True)
    value = fields.values()
    if any(map(eq, raters, ratees)):
        for index in np.flatnonzero(list(map(eq, raters, ratees))).tolist():
            fields.refuse(index, Reason.SELF_RATING, "the rater and the ratee are the same user")
    _check_scale(fields, "value", value, settings.scale)
    trust = fields.trusts() if settings.uses_earned else np.ones(len(value))
    items = _item_and_parent(fields) if settings.items else (no_texts(len(value)),) * 2
    aspects = fields.aspects(settings.aspects)
    for name, column in zip(settings.aspects, aspects.T, strict=True):
        _check_scale(fields, f"`aspects.{name}` of", column, settings.scale)
    return Ratings(
        fields.at, ids, transaction, rater, ratee, value, origin, trust, imported, *items, aspects
    )


def _check_scale(fields: Fields, label: str, values: Floats, scale: Scale) -> None:
    for index in np.flatnonzero((values < scale.low) | (values > scale.high)).tolist():
        message = f"the {label} {values[index]:g} is off the scale {scale} (the setting `scale`)"
        fields.refuse(index, Reason.OUT_OF_SCALE, message)


def _item_and_parent(fields: Fields) -> tuple[Texts, Texts]:
    items, item = fields.ids("item", optional=True)
    parents, parent = fields.ids("parent", optional=True)
    if not len(parent.data):
        return item, parent
    lacking = (np.diff(item.bounds) == 0) & (np.diff(parent.bounds) > 0)
    for index in np.flatnonzero(lacking).tolist():
        fields.refuse(index, Reason.MALFORMED, "`item` is missing, and `parent` needs it")
    pairs = zip(parents, items, strict=True)
    return item, pack_texts(["" if above == own else above for above, own in pairs])


def _need_transactions(fields: Fields, lacking: Ints) -> None:
    marked = fields.raw("imported") if len(lacking) else []
    for index in lacking.tolist():
        way_in = "require_transaction=false a"
        if marked[index] is True:
            way_in = "allow_imported=true an imported"
        message = f"`transaction` is missing; with {way_in} rating stands for its own trade"
        fields.refuse(index, Reason.MALFORMED, message)


def _actions(kind: EventType, fields: Fields) -> list[Action]:
    columns: dict[str, list[Any]] = {"at": fields.at.tolist(), "id": fields.ids("id")[0]}
    for name in kind.details:
        if name == "passed":
            columns[name] = fields.flags(name)
        elif name == "until":
            until_us = fields.times(name)
            for index in np.flatnonzero(until_us < fields.times()).tolist():
                fields.refuse(index, Reason.MALFORMED, "`until` is before the hold's own `time`")
            columns["until_us"] = until_us.tolist()
        else:
            role = {kind.subject: "subject", kind.other: "other"}.get(name, name)
            columns[role] = fields.ids(name, optional=name in kind.optional)[0]
    rows = zip(*columns.values(), strict=True)
    return [Action(type=kind.name, **dict(zip(columns, row, strict=True))) for row in rows]
