"""The events that a source can give, with their fields. Stored rows depend on their order."""

from typing import NamedTuple


class EventType(NamedTuple):
    subject: tuple[str, ...]  # the required ids that say whom it is about
    required: tuple[str, ...] = ()  # besides those, `id` and `time`
    optional: tuple[str, ...] = ()
    undone_by: str | None = None  # for moderation

    @property
    def needed(self) -> tuple[str, ...]:
        return "id", *self.subject, *self.required, "time"

    @property
    def fields(self) -> tuple[str, ...]:
        return "id", *self.subject, *self.required, *self.optional, "time"


_TRADE = ("transaction", "buyer", "seller")
EVENT_TYPES = {
    "transaction": EventType(("buyer", "seller"), (), ("price", "domain")),
    "rating": EventType(
        ("rater", "ratee"), ("value",), ("transaction", "origin", "trust", "imported")
    ),
    "retraction": EventType(("rating",), (), ("ratee", "reason"), undone_by="restore"),
    "restore": EventType(("rating",), (), ("ratee", "reason")),
    "check": EventType(("rating",), ("passed",), ("ratee",)),
    "cancel": EventType(_TRADE, (), ("reason",), undone_by="reinstate"),
    "reinstate": EventType(_TRADE, (), ("reason",)),
    "ban": EventType(("user",), (), ("reason",), undone_by="unban"),
    "unban": EventType(("user",), (), ("reason",)),
    "link": EventType(("user",), ("principal",), undone_by="link"),
    "erase": EventType(("user",)),
}
