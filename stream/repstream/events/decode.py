"""Turns raw records into columns. Whatever the bytes, the only other outcome is a rejection."""

import codecs
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import eq, itemgetter
from typing import Any, TypeVar

import numpy as np
import orjson

from repstream.events.columns import Action, Decoded, EventKind, Ratings, Transactions
from repstream.events.fields import Faults, Fields
from repstream.events.framings import framing_of
from repstream.events.packed import Packed
from repstream.events.records import Records
from repstream.events.rejections import Reason, Rejection
from repstream.events.types import ACTIONS, EVENT_TYPES, TOPIC_OF_TYPE, EventType
from repstream.native.compiled import Ints
from repstream.settings import Settings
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
    transactions = run.read("transaction", EventKind.TRANSACTION, _transactions)
    ratings = run.read("rating", EventKind.RATING, lambda fields: _ratings(fields, settings))
    actions: list[Action] = []
    for name in run.present(ACTIONS):
        actions += run.read(name, EventKind.ACTION, partial(_actions, ACTIONS[name]))
    for name in run.present(["watermark"]):
        run.read(name, EventKind.WATERMARK, lambda fields: None)
    run.name_framings()
    rejections = [
        Rejection(reason, message, records.source, int(records.positions[at]), records.values[at])
        for at, (reason, message) in sorted(run.faults.items())
    ]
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


def _transactions(fields: Fields) -> Transactions:
    return Transactions(
        at=fields.at,
        id=fields.ids("id")[1],
        buyer=fields.ids("buyer")[1],
        seller=fields.ids("seller")[1],
        price=fields.prices(),
        domain=fields.ids("domain", optional=True)[1],
    )


def _ratings(fields: Fields, settings: Settings) -> Ratings:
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
    scale = settings.scale
    for index in np.flatnonzero((value < scale.low) | (value > scale.high)).tolist():
        message = f"the value {value[index]:g} is off the scale {scale} (the setting `scale`)"
        fields.refuse(index, Reason.OUT_OF_SCALE, message)
    trust = fields.trusts() if settings.uses_earned else np.ones(len(fields.at))
    return Ratings(fields.at, ids, transaction, rater, ratee, value, origin, trust, imported)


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
        else:
            role = {kind.subject: "subject", kind.other: "other"}.get(name, name)
            columns[role] = fields.ids(name, optional=name in kind.optional)[0]
    rows = zip(*columns.values(), strict=True)
    return [Action(type=kind.name, **dict(zip(columns, row, strict=True))) for row in rows]
