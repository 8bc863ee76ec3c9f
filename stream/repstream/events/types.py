"""The table of event types. It imports no NumPy, so that commands start quickly."""

from typing import Annotated, Any, NamedTuple

from repstream.shapes import About, Id, Rating, Time, Transaction, hints_of

TRANSACTIONS, RATINGS, MODERATION = INPUT_TOPICS = ("transactions", "ratings", "moderation")
NOTES = ("reason", "by")  # any action may have them, and no score reads them


class EventType(NamedTuple):
    name: str
    topic: str | None  # None where any input topic will do
    required: tuple[str, ...]  # besides `type`
    optional: tuple[str, ...] = ()
    # The rest is for actions.
    number: int = -1  # as checkpoints and routed messages store it
    opposite: str | None = None  # of two opposite actions on one subject, the later stands
    done: str = ""  # the audit's word for it
    summary: str = ""  # the help of its command, if it has one

    @property
    def command(self) -> str | None:
        return self.name.removesuffix("ion") if self.summary else None

    @property
    def fields(self) -> tuple[str, ...]:
        return self.required + self.optional

    @property
    def details(self) -> tuple[str, ...]:
        """An action's own fields, the subject first."""
        return tuple(name for name in self.fields if name not in ("id", "time", *NOTES))

    @property
    def subject(self) -> str:
        """What an action is on: `rating`, `user` or `transaction`."""
        return self.required[1]

    @property
    def other(self) -> str | None:
        """The field that names an action's second user."""
        return next((n for n in ("ratee", "principal", "seller") if n in self.fields), None)


def _declared(name: str, topic: str, shape: Any) -> EventType:
    names = [each for each in shape.__annotations__ if each != "type"]
    required = tuple(each for each in names if each in shape.__required_keys__)
    return EventType(name, topic, required, tuple(each for each in names if each not in required))


def _action(name: str, number: int, needs: str, *about: Any) -> EventType:
    required = ("id", *needs.split(), "time")
    optional = ("ratee", *NOTES) if required[1] == "rating" else NOTES
    return EventType(name, MODERATION, required, optional, number, *about)


_DEAL = "transaction buyer seller"
_TYPES = (
    _declared("transaction", TRANSACTIONS, Transaction),
    _declared("rating", RATINGS, Rating),
    _action("retraction", 0, "rating", "restore", "Retracted", "take a rating out of the scores"),
    _action("restore", 1, "rating", "retraction", "Restored", "undo a retraction"),
    _action("check", 2, "rating passed", None, "Checked"),
    _action("ban", 4, "user", "unban", "Banned", "take out everything that a user rates"),
    _action("unban", 5, "user", "ban", "Unbanned", "undo a ban"),
    _action("link", 6, "user principal", None, "Linked", "let one account rate as another"),
    _action("erase", 7, "user", None, "Erased", "remove a user for good"),
    _action("cancel", 8, _DEAL, "reinstate", "Cancelled", "take out an order and its ratings"),
    _action("reinstate", 9, _DEAL, "cancel", "Reinstated", "undo a cancel"),
    _action("hold", 10, "rating until", "release", "Held", "take a rating out until a set time"),
    _action("release", 11, "rating", "hold", "Released", "end a hold early"),
    _action("delist", 12, "user", "relist", "Delisted", "take a seller out of every ranking"),
    _action("relist", 13, "user", "delist", "Relisted", "undo a delist"),
    EventType("watermark", None, ("time",)),
)
EVENT_TYPES = {each.name: each for each in _TYPES}
ACTIONS = {each.name: each for each in _TYPES if each.topic == MODERATION}
TOPIC_OF_TYPE = {each.name: each.topic for each in _TYPES if each.topic}

FIELDS: dict[str, Any] = {  # a name has the same type in every event
    **hints_of(Transaction),
    **hints_of(Rating),
    "rating": Id,
    "user": Id,
    "principal": Annotated[Id, About("The account that `user` rates as.")],
    "passed": bool,
    "until": Annotated[Time, About("When a hold lapses. Not before its `time`.")],
    "reason": Annotated[str, About("Why, for the audit.")],
    "by": Annotated[str, About("Who sent it, for the audit.")],
}

CHECK_FAILED = 3  # a check is stored with its result, and the table has the number of a pass
ACTION_OF_NUMBER = {each.number: each for each in ACTIONS.values()} | {
    CHECK_FAILED: ACTIONS["check"]
}
ON_RATING, ON_USER, ON_TRANSACTION = (
    tuple(number for number, each in ACTION_OF_NUMBER.items() if each.subject == subject)
    for subject in ("rating", "user", "transaction")
)
MATTER_OF_NUMBER = {  # the number that an action shares with its opposite
    number: min(each.number, ACTIONS[each.opposite or each.name].number)
    for number, each in ACTION_OF_NUMBER.items()
}
