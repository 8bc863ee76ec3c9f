"""What the commands say of moderation that names nothing. `scoring` are the settings, as text."""

import asyncio
from collections.abc import Mapping, Sequence

from repstream.cli.shared.output import terminal_safe
from repstream.cli.shared.progress import note
from repstream.settings import Settings


def unmatched_actions(count: int, scoring: Mapping[str, str]) -> str:
    actions = "1 action names" if count == 1 else f"{count:,} actions name"
    return f"{actions} no known rating, transaction or user{_may_have_left(scoring)}"


def warn_of_unknown(ratings: Sequence[str], ratee: str | None, settings: Settings) -> None:
    """An action may come before its rating, so this is no error."""
    from repstream.transport.redis.unmatched import ratings_not_held

    unknown, scoring = asyncio.run(ratings_not_held(settings, ratings, ratee))
    if unknown:
        names = terminal_safe(", ".join(unknown))
        note(f"warning: the workers hold no rating {names}, so far{_may_have_left(scoring)}")


def _may_have_left(scoring: Mapping[str, str]) -> str:
    if (history := scoring.get("history", "off")) == "off":
        return ""
    return f"; a rating older than history ({history}) has left, and can no longer be changed"
