"""A Faust Record for every event and output, made from their declarations."""

from collections.abc import Mapping, Sequence
from types import UnionType, new_class
from typing import Annotated, Any, Union, get_args, get_origin

import faust
from typing_extensions import is_typeddict

from repstream import shapes
from repstream.events.types import EVENT_TYPES, FIELDS, EventType

RECORDS: dict[str, Any] = {}  # by name


class _Record(faust.Record, abstract=True):  # type: ignore[misc, call-arg]
    """Keeps fields that it does not declare, such as further methods' scores."""

    @classmethod
    def from_data(cls, data: Mapping[str, Any], **_: Any) -> Any:
        """Raises TypeError if a required field is missing."""
        fields = cls._options.fields
        given = {name: data[name] for name in fields if name in data}
        ids = {n: str(v) for n, v in given.items() if fields[n] is str and type(v) is int}
        record: Any = cls(**given | ids, __strict__=False)
        record.__dict__.update({name: data[name] for name in data if cls._is_extra(name)})
        return record

    @classmethod
    def _is_extra(cls, name: str) -> bool:
        return not (name.startswith("_") or hasattr(cls, name))

    def to_representation(self) -> dict[str, Any]:
        extras = {name: value for name, value in vars(self).items() if self._is_extra(name)}
        return {**self.asdict(), **extras}


def _record(name: str, about: str | None, hints: dict[str, Any], defaults: dict[str, Any]) -> Any:
    """Faust wants the fields with defaults last."""
    order = sorted(hints, key=defaults.__contains__)
    body = {"__annotations__": {each: _plain(hints[each]) for each in order}, **defaults}
    body |= {"__doc__": about, "__module__": "repstream.faust"}
    options = {"serializer": "json", "include_metadata": False}
    RECORDS[name] = new_class(name, (_Record,), options, lambda space: space.update(body))
    return RECORDS[name]


def _plain(hint: Any) -> Any:
    """The type as far as Faust knows it. An id is read as text, and a time is left as it came."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _plain(parts[0])
    if origin in (Union, UnionType):
        others = [each for each in parts if each is not type(None)]
        return _plain(others[0]) if len(others) == 1 else str if hint == shapes.Id else Any
    if origin in (dict, Mapping):
        return dict[str, _plain(parts[1])]  # type: ignore[misc]
    if origin in (list, Sequence):
        return list[_plain(parts[0])]  # type: ignore[misc]
    return _of_output(hint) if is_typeddict(hint) else hint


def _of_event(kind: EventType) -> Any:
    hints = {name: FIELDS[name] for name in kind.fields} | {"type": str}
    defaults = dict.fromkeys(kind.optional) | {"type": kind.name}
    return _record(kind.name.title(), f"The event `{kind.name}`.", hints, defaults)


def _of_output(shape: Any) -> Any:
    defaults = dict.fromkeys(shape.__optional_keys__)
    name = shape.__name__
    return RECORDS.get(name) or _record(name, shape.__doc__, shapes.hints_of(shape), defaults)


EVENTS = {name: _of_event(kind) for name, kind in EVENT_TYPES.items()}
for _shape in shapes.OUTPUTS.values():
    _of_output(_shape)
Erased = _record(
    "Erased",
    "Stands for a tombstone: drop what you hold under this key.",
    {"id": str, "type": str},
    {"type": "erased"},
)
