"""repstream's topics as Faust topics, and Faust tables that follow them."""

import codecs
import logging
from collections.abc import Awaitable, Callable
from typing import Any

import faust
import orjson
from faust.exceptions import ValueDecodeError

from repstream import shapes
from repstream.config import load_settings
from repstream.events.types import INPUT_TOPICS, TOPIC_OF_TYPE
from repstream.faust.records import EVENTS, RECORDS, Erased
from repstream.settings import Settings

_log = logging.getLogger(__name__)


class _Watermark(ValueDecodeError):  # type: ignore[misc]
    """It only moves repstream's clock."""


class _Topic(faust.Topic):  # type: ignore[misc]
    async def on_value_decode_error(self, error: Exception, message: Any) -> None:
        """Faust has acknowledged the record, and would now crash the agent with the error."""
        if not isinstance(error, _Watermark):
            place = message.topic, message.partition, message.offset
            _log.warning("passed over %s:%s:%s: %s", *place, error)


class _Inputs(faust.Schema):  # type: ignore[misc]
    def __init__(self, topic: str) -> None:
        self._records = {name: EVENTS[name] for name, its in TOPIC_OF_TYPE.items() if its == topic}
        only = next(iter(self._records.values())) if len(self._records) == 1 else faust.Record
        super().__init__(
            key_type=bytes, value_type=only, key_serializer="raw", value_serializer="json"
        )

    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        try:
            event = orjson.loads((message.value or b"").removeprefix(codecs.BOM_UTF8))
            if event["type"] == "watermark":
                raise _Watermark
            return self._records[event["type"]].from_data(event)
        except (ValueError, TypeError, KeyError) as error:
            raise ValueDecodeError(f"it is no event of this topic ({error!r})") from None


class _Outputs(faust.Schema):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        super().__init__(key_type=str, value_type=record, key_serializer="raw", allow_empty=False)

    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        try:
            if message.value is None:
                # `group_by` forwards these bytes under another key, so they must hold the id.
                message.value = Erased(message.key.decode()).dumps()
            fields = orjson.loads(message.value)
            return (Erased if fields.get("type") == "erased" else self.value_type).from_data(fields)
        except (ValueError, TypeError, AttributeError) as error:
            raise ValueDecodeError(f"it is no record of this topic ({error!r})") from None


class Topics:
    """The topics of one repstream system, for your app's agents.

    Keywords are settings, laid over `repstream.toml` and the environment. It reads `prefix` and
    `partitions`. The broker and its credentials are the app's.
    """

    def __init__(self, app: Any, settings: Settings | None = None, /, **overrides: object) -> None:
        self._app, self._settings = app, settings or load_settings(overrides)
        self.transactions, self.ratings, self.moderation = (
            self._topic(name, _Inputs(name)) for name in INPUT_TOPICS
        )
        self.scores, self.hidden, self.summaries, self.items, self.alerts, self.rejected = (
            self._topic(name, _Outputs(RECORDS[shape.__name__]))
            for name, shape in shapes.OUTPUTS.items()
        )

    def table(
        self,
        topic: Any,
        *,
        name: str | None = None,
        on_change: Callable[[Any, Any], Awaitable[object]] | None = None,
        **options: Any,
    ) -> Any:
        """A table of the latest record by id, for `scores`, `hidden`, `summaries` or `items`.

        `on_change(before, now)` is awaited ahead of each change. `before` is None for a new id,
        and `now` is an `Erased` for one that leaves. Other keywords go to `app.Table`.
        """
        if topic not in (self.scores, self.hidden, self.summaries, self.items):
            raise ValueError("a table follows one of scores, hidden, summaries and items")
        name = name or topic.get_topic_name().rpartition(".")[2]
        options.setdefault("partitions", self._settings.partitions)
        table = self._app.Table(name, key_type=str, value_type=topic.value_type, **options)

        async def follow(stream: Any) -> None:
            async for key, now in stream.items():
                before, leaves = table.get(key), isinstance(now, Erased)
                if leaves and before is None:
                    continue
                if on_change:
                    await on_change(before, now)
                if leaves:
                    del table[key]
                else:
                    table[key] = now

        self._app.agent(topic, name=f"repstream.faust.follow_{name}")(follow)
        return table

    def _topic(self, name: str, schema: Any) -> Any:
        return _Topic(self._app, topics=[f"{self._settings.prefix}.{name}"], schema=schema)
