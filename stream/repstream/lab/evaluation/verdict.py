"""The answer to "should we use this on our data?", in a few sentences that rest on the tables."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from repstream.errors import counted
from repstream.lab.attackers.catalogue import SCAM
from repstream.lab.evaluation.shopfront_tables import (
    AVERAGE,
    EARNED_STARS,
    HELD,
    OPEN,
    UNTOUCHED,
    WITH_AUTOMOD,
    YOUR_STARS,
)
from repstream.lab.evaluation.study import Findings
from repstream.lab.evaluation.table import Table
from repstream.settings import Settings
from repstream.times import format_duration

FEWEST_TARGETS = 10
WORTHWHILE = 0.8  # of the average's shift, that is left
MOST_UNTOUCHED, MOST_COMPLAINTS = 0.01, 0.1  # shares held, past which automod needs watching
_LEAST_SHIFT = 0.01  # in stars: a ratio to less than this is noise
_WORSE = 1.1

_Ratios = Mapping[str, float]  # by attack: a figure's shift over the average's


def verdict(
    findings: Findings, tables: Sequence[Table], files: Sequence[str], settings: Settings
) -> list[str]:
    """A heading, and then paragraphs."""
    names = ["standard input" if name == "-" else name for name in files]
    heading = f"Verdict on {', '.join(names) or 'a simulated marketplace'}"
    by_name, targets = {table.name: table for table in tables}, len(findings.targets)
    if findings.plan.attackers and targets < FEWEST_TARGETS:
        return [
            heading,
            f"There is too little data for a verdict. It takes {FEWEST_TARGETS} sellers with a "
            f"past and with current sales, and {counted(findings.untouched[1], 'rating')} gave "
            f"{targets}. Do not choose by the tables that follow.",
        ]
    left = _left(by_name["stars"]) if "stars" in by_name else {}
    if not left.get(AVERAGE):
        return [heading, "There is no verdict, since no attacker with fakes was measured."]
    stars, holds = by_name["stars"], by_name["holds"]
    return [
        f"{heading}: {findings.untouched[1]:,} ratings, with {targets} sellers attacked",
        _advice(left, holds),
        _gains(left, settings),
        _cost(stars, holds),
        _losses(left, holds),
    ]


def _left(stars: Table) -> dict[str, _Ratios]:
    plain = stars.rows[0]
    moved = [name for name in stars.measures if (plain[name] or 0) >= _LEAST_SHIFT]
    return {
        row["method"]: {name: max(0.0, row[name] or 0) / plain[name] for name in moved}
        for row in stars.rows
    }


def _held(table: Table) -> dict[str, float]:
    return {name: each[HELD] for name, each in table.beside.items() if each[HELD] is not None}


def _advice(left: Mapping[str, _Ratios], holds: Table) -> str:
    held = _held(holds)
    complaints = max(held.get(SCAM, 0), held.get("scam-rising", 0))
    if held[UNTOUCHED] > MOST_UNTOUCHED or complaints > MOST_COMPLAINTS:
        advice = "Use --preset open, but watch `automod --dry-run` before you let it hold ratings"
        advice += ": on this log it holds many that may be honest."
    elif fmean(left[AVERAGE + WITH_AUTOMOD].values()) <= WORTHWHILE:
        advice = "Use --preset open, and run automod: on this log it beats the plain average."
    elif fmean(left[OPEN + WITH_AUTOMOD].values()) <= WORTHWHILE:
        advice = "Use --preset open, and show its stars: automod alone gains little on this log."
    else:
        advice = "On this log repstream resists fakes little better than the plain average does. "
        advice += "If you want its summaries, use --preset open."
    return f"{advice} Only a site that hides who said what should use --preset earned instead."


def _gains(left: Mapping[str, _Ratios], settings: Settings) -> str:
    mean = {method: f"{fmean(ratios.values()):.0%}" for method, ratios in left.items()}
    others = [
        f" Under {words} they keep {mean[method]}."
        for method, words in ((EARNED_STARS, "--preset earned"), (YOUR_STARS, "your settings"))
        if method in mean
    ]
    return (
        f"Over {counted(len(left[AVERAGE]), 'simulated attack')}, fakes keep "
        f"{mean[AVERAGE + WITH_AUTOMOD]} of their effect on the plain average once automod runs. "
        f"Against that same effect, they keep {mean[OPEN + WITH_AUTOMOD]} on the stars of --preset "
        f"open with automod, and {mean[OPEN]} without it.{''.join(others)} Holds last "
        f"{format_duration(settings.hold_for_us)}, or for praise "
        f"{format_duration(settings.hold_praise_for_us)}. Then fakes count again, unless a "
        "moderator has acted."
    )


def _cost(stars: Table, holds: Table) -> str:
    beside, honest = _held(stars), _held(holds)
    words = f"Cost: automod holds {honest.pop(UNTOUCHED):.2%} of the log as it stands."
    for held, whose in ((beside, "Beside an attack"), (honest, "In a scam or a boom")):
        if held and max(held.values()):
            worst = max(held, key=held.__getitem__)
            words += f" {whose} it holds up to {held[worst]:.1%} of honest ratings ({worst})."
        elif held:
            words += f" {whose} it held no honest rating."
    return words


def _losses(left: Mapping[str, _Ratios], holds: Table) -> str:
    losses = []
    if missed := [name for name, ratio in left[AVERAGE + WITH_AUTOMOD].items() if ratio > 0.5]:
        losses.append(f"automod leaves over half of {', '.join(missed)}.")
    for method in (OPEN + WITH_AUTOMOD, OPEN, EARNED_STARS, YOUR_STARS):
        worse = {name: ratio for name, ratio in left.get(method, {}).items() if ratio >= _WORSE}
        if worse:
            worst = max(worse, key=worse.__getitem__)
            losses.append(
                f"{method} move further than the plain average under {len(worse)} of the attacks, "
                f"at worst {worse[worst]:.1f} times as far ({worst})."
            )
    falls = {row["method"]: row.get(SCAM) or 0 for row in holds.rows}
    if falls[OPEN] * _WORSE < falls[AVERAGE]:
        losses.append(
            f"A real scam takes {falls[AVERAGE]:.2f} off the average, but only "
            f"{falls[OPEN]:.2f} off {OPEN}."
        )
    return f"Losses: {' '.join(losses) or 'none among these attacks.'}"
