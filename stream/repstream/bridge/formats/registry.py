"""Fetches schemas from a Schema Registry with Confluent's client. It needs the extra `registry`."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NoReturn
from uuid import UUID

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from repstream.bridge.base.errors import BadRecordError, RegistryDownError
from repstream.bridge.formats import avro, protobuf
from repstream.errors import UsageError

_DEFAULTS = {"timeout": 5, "max.retries": 0}  # the bridge retries, and says that it does
_SCHEMA_NOT_FOUND = 40403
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
        self.find = lru_cache(_SCHEMAS_KEPT)(self._find)

    def _find(self, name: int | UUID) -> Found:
        schema = self._ask(self._schema, name, None)
        if schema is None:
            return "", lambda _: _refuse(f"the registry has no schema with the id {name}")
        kind = (schema.schema_type or "AVRO").lower()
        if kind == "json":
            return kind, None
        try:
            if kind == "avro":
                references = self._ask(self._references, schema, None)
                return kind, avro.reader(schema.schema_str, list(references.values()))
            # The client keeps one form of each schema, and Protobuf is needed in another.
            self._client.clear_caches()
            schema = self._ask(self._schema, name, "serialized")
            references = self._ask(self._references, schema, "serialized")
            return kind, protobuf.registered_reader(schema.schema_str, references)
        except ValueError as error:
            # Rejecting would lose every record of this schema for a fault that is not theirs.
            raise UsageError(f"the schema {name} of the registry at {self._url} {error}") from None

    def _schema(self, name: int | UUID, form: str | None) -> Any:
        try:
            if isinstance(name, UUID):
                return self._client.get_schema_by_guid(str(name), fmt=form)
            return self._client.get_schema(name, fmt=form)
        except SchemaRegistryError as error:
            if error.error_code == _SCHEMA_NOT_FOUND:  # any other 404 may be a proxy's
                return None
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
            cause = _without_passwords(" ".join(str(error).split())[:200]) or type(error).__name__
            raise RegistryDownError(
                f"the registry at {self._url} gave no schema: {cause}"
            ) from None


def _refuse(message: str) -> NoReturn:
    raise BadRecordError(message)


def _without_passwords(text: str) -> str:
    return re.sub(r"[^\s/,]*@", "", text)
