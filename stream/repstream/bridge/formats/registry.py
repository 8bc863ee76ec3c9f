"""Fetches schemas from a Schema Registry with Confluent's client. It needs the extra `registry`."""

import re
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any
from uuid import UUID

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from repstream.bridge.base.errors import BadRecordError, RegistryDownError
from repstream.bridge.formats import avro, protobuf
from repstream.errors import UsageError

_DEFAULTS = {"timeout": 5, "max.retries": 0}  # the bridge retries, and says that it does
_NOT_FOUND = (40401, 40402, 40403)  # a subject, a version, a schema
_UNUSED_ID = 2**31 - 1
_MISSES_KEPT_S = 2.0
_SCHEMAS_KEPT = 4096

Found = tuple[str, Callable[[bytes], Any] | None]  # a format, and its reader unless it is JSON


class Registry:
    """`find` blocks while it asks. It raises RegistryDownError, BadRecordError or UsageError."""

    def __init__(self, properties: Mapping[str, Any]) -> None:
        try:
            self._client: Any = SchemaRegistryClient({**_DEFAULTS, **properties})
        except (ValueError, TypeError, OSError) as error:
            raise UsageError(f"[registry]: {_without_passwords(str(error))}") from None
        self._url = _without_passwords(properties["url"])
        self._found = lru_cache(_SCHEMAS_KEPT)(self._find)
        self._misses: dict[int | UUID, str] = {}
        self._misses_since = 0.0

    def find(self, name: int | UUID) -> Found:
        if self._misses and time.monotonic() > self._misses_since + _MISSES_KEPT_S:
            self._misses.clear()
        if name not in self._misses:
            try:
                return self._found(name)
            except (LookupError, ValueError) as error:
                self._misses_since = self._misses_since if self._misses else time.monotonic()
                self._misses[name] = (
                    f"the registry has no schema with the id {name}"
                    if type(error) is LookupError
                    else f"the schema {name} of the registry {error}"
                )
        raise BadRecordError(self._misses[name])

    def _find(self, name: int | UUID) -> Found:
        schema = self._ask(self._schema, name, None)
        kind = (schema.schema_type or "AVRO").lower()
        if kind == "json":
            return kind, None
        if kind == "avro":
            references = self._ask(self._references, schema, None)
            return kind, avro.reader(schema.schema_str, list(references.values()))
        # The client keeps one form of each schema, and Protobuf is needed in another.
        self._client.clear_caches()
        schema = self._ask(self._schema, name, "serialized")
        references = self._ask(self._references, schema, "serialized")
        return kind, protobuf.registered_reader(schema.schema_str, references)

    def _schema(self, name: int | UUID, form: str | None) -> Any:
        try:
            if isinstance(name, UUID):
                return self._client.get_schema_by_guid(str(name), fmt=form)
            return self._client.get_schema(name, fmt=form)
        except SchemaRegistryError as error:
            if error.error_code not in _NOT_FOUND and error.http_status_code in (400, 404, 422):
                # A proxy may have said so, or a registry that knows no GUIDs. This tells which.
                self._client.get_schema(_UNUSED_ID)
            raise

    def _references(self, schema: Any, form: str | None) -> dict[str, str]:
        """By name, each after those that it refers to itself."""
        found: dict[str, str] = {}
        for each in schema.references or ():
            inner = self._client.get_version(each.subject, each.version, True, form).schema
            found |= self._references(inner, form) | {each.name: inner.schema_str}
        return found

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return question(*arguments)
        except Exception as error:  # the client passes on whatever HTTP, TLS and OAuth raise
            if getattr(error, "error_code", None) in _NOT_FOUND:
                raise LookupError from None
            cause = _without_passwords(" ".join(str(error).split())[:200]) or type(error).__name__
            raise RegistryDownError(
                f"the registry at {self._url} gave no schema: {cause}"
            ) from None


def _without_passwords(text: str) -> str:
    return re.sub(r"[^\s/,]*@", "", text)
