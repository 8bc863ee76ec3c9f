"""The explanation that a seller may see. It is given the public record and settings, no more.

Even an exact count of ratings, or a warning, would help a seller to pick out a complaint.
"""

from typing import Any

from repstream.errors import counted
from repstream.scores import guarded
from repstream.scores.registry import methods
from repstream.settings import Settings
from repstream.times import DAY, HOUR, MINUTE, SECOND

_UNITS = (("day", DAY), ("hour", HOUR), ("minute", MINUTE))
_ROLES = {
    "anyone": [],
    "sellers": ["Ratings that you receive as a buyer do not count."],
    "buyers": ["Ratings that you receive as a seller do not count."],
}


def explain_to_seller(public: dict[str, Any], settings: Settings) -> dict[str, Any]:
    rules = [*_what_counts(settings), *_how_it_weighs(settings), _how_it_shows(settings)]
    return {**public, "rules": rules}


def headline(public: dict[str, Any], who: str = "Your shop") -> str:
    if public["score"] is None:
        return f"{who} has no public score yet."
    stars = "" if public.get("stars") is None else f" and {public['stars']:.1f} stars"
    return (
        f"{who} has a score of {public['score']:.2f} out of 1{stars}, from at least "
        f"{counted(public['ratings_at_least'], 'rating')}, as of {public['as_of']}."
    )


def letter(public: dict[str, Any], settings: Settings, answer: str) -> str:
    """A text to send. It has the operator's answer only where the summary shows as much."""
    if settings.summary == "live" and settings.public == "exact":
        return " ".join([answer, *_how_it_weighs(settings)])
    return " ".join([headline(public), *_how_it_weighs(settings), _how_it_shows(settings)])


def _what_counts(settings: Settings) -> list[str]:
    trade = (
        "A rating counts only if it comes from the other party to a real transaction, within "
        f"{_length(settings.rating_deadline_us)} of it."
    )
    return [
        *([trade] if settings.require_transaction else []),
        *(["Ratings imported from elsewhere count too."] if settings.allow_imported else []),
        *_ROLES[settings.rated],
        "A second rating of the same transaction replaces the first.",
        "Ratings that a moderator has removed, those from banned accounts and those from "
        "accounts linked to yours do not count.",
        "Nor does the rating of a transaction that was cancelled.",
    ]


def _how_it_weighs(settings: Settings) -> list[str]:
    if settings.hidden == "guarded":
        return _guarded_rules(settings)
    if settings.hidden == "earned":
        return _earned_rules(settings)
    if settings.hidden == "sporas":
        return [
            "Your score starts at 0, and each buyer's latest rating moves it a step toward that "
            "rating. A buyer with a high score of their own moves it further."
        ]
    if settings.hidden in methods():
        summary = methods()[settings.hidden].summary.rstrip(".")
        return [f"Your score follows the method {settings.hidden}: {summary}."]
    return [
        f"Your score is the {settings.hidden} of each buyer's latest rating in the last "
        f"{_length(settings.window_us)}, with {settings.scale.low:g} shown as 0 and "
        f"{settings.scale.high:g} as 1.",
        "Buyers who rate you far more often than the others may be left out.",
    ]


def _share_of_satisfied(settings: Settings) -> list[str]:
    middle = f"{settings.scale.midpoint:g}"
    return [
        f"Your score is the share of satisfied buyers. A rating above {middle} is satisfied, "
        f"one of {middle} is half satisfied, and a lower one is not.",
        f"Every seller starts at {guarded.PRIOR:g}, and ratings soon outweigh that start.",
    ]


def _earned_rules(settings: Settings) -> list[str]:
    return [
        *_share_of_satisfied(settings),
        "Your stars are the average of your ratings, with the same weights as your score.",
        "Buyers earn credit as they rate what they buy, from any seller. One with credit weighs "
        f"up to {settings.full_stake:g} times as much as a new buyer, and spends it by rating far "
        "from a seller's score.",
        "A buyer who soon gives you the same kind of rating again adds little weight.",
        "A rush of ratings far beyond your usual number weighs less, whether good or bad.",
        f"Old ratings fade: their weight halves every {_length(settings.half_life_us)}. Waiting "
        "alone does not clear a bad record.",
    ]


def _guarded_rules(settings: Settings) -> list[str]:
    return [
        *_share_of_satisfied(settings),
        f"A buyer who has never traded with anyone else weighs {guarded.NEWCOMER_STANDING:.0%} "
        "as much as one who has.",
        "A buyer who rates you again soon adds little weight, and all of a buyer's weight goes "
        "to their latest rating. Putting things right with a buyer pays.",
        "A rush of ratings far beyond your usual number weighs less, whether good or bad.",
        "But if your usual good ratings dry up, a rush of other ratings can count in full.",
        f"Old ratings fade: their weight halves every {guarded.HALF_LIFE_DAYS:g} days. Waiting "
        "alone does not clear a bad record.",
    ]


def _how_it_shows(settings: Settings) -> str:
    every = f"The score that everyone sees is updated every {_length(settings.tick_us)}"
    every = every.replace("every 1 ", "every ")
    if settings.public == "exact":
        return f"{every}."
    if settings.public == "follow":
        return (
            f"{every}. It is drawn anew near your true score at random times, and at once when "
            "many ratings move that. So a rise or fall says little about any one buyer."
        )
    return (
        f"{every}. It moves toward your true score in partly random steps, so a single rise or "
        "fall says little about any one buyer."
    )


def _length(duration_us: int) -> str:
    whole = [(word, unit) for word, unit in _UNITS if duration_us and duration_us % unit == 0]
    word, unit = whole[0] if whole else ("second", SECOND)
    return f"{duration_us / unit:,.12g} {word}{'' if duration_us == unit else 's'}"
