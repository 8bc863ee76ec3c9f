"""`repstream explain`: which ratings make up a seller's score."""

import argparse
import textwrap
from collections.abc import Iterator
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows, print_text, terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import add_file_options, replay_files
from repstream.cli.shared.score_table import WIDTH
from repstream.errors import UsageError, counted
from repstream.insight import requests

_Fields = dict[str, Any]
_GIVEN = ("id", "rater", "time", "value", "left_out")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("subject", metavar="SELLER", help="asked of the running system, unless files follow")
    add_file_options(parser, required=False)
    add(
        "--without",
        action="append",
        default=[],
        metavar="RATER",
        help="add the scores that a ban of this rater would leave; may be repeated",
    )
    add("--for-seller", action="store_true", help="the rules in plain words, and nothing hidden")
    add("--start", type=int, default=0, metavar="N", help="skip the N newest ratings")
    add("--count", type=int, default=requests.PAGE, metavar="N", help="how many ratings to list")
    add("--until", type=options.time_argument, metavar="TIME", help="as for replay; needs files")
    options.add_format(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    if args.for_seller and args.without:
        raise UsageError("--for-seller reveals no rater, so it cannot go with --without")
    if args.until is not None and not args.files:
        raise UsageError("--until needs files")
    found = _from_files(args) if args.files else _from_workers(args)
    if found is None:
        why = "has no score" if args.for_seller else "has neither sold nor been rated"
        raise UsageError(f"{terminal_safe(args.subject)} {why}")
    if args.format == "jsonl":
        print_rows([found], args.format)
    elif args.for_seller:
        _print_rules(found, args.format)
    else:
        _print_explanation(found, args.format)
    return 0


def _from_files(args: argparse.Namespace) -> _Fields | None:
    from repstream.insight.answers import respond

    if args.for_seller:
        request = requests.about("rules", args.subject)
    else:
        request = requests.explanation(args.subject, args.without, args.start, args.count)
    replay = replay_files(args, options.settings_from(args))
    return respond(replay.report(), replay.shard, request)


def _from_workers(args: argparse.Namespace) -> _Fields | None:
    from repstream.client import Client

    with Client(options.settings_from(args)) as client:
        if args.for_seller:
            return client.explain_to_seller(args.subject)
        return client.explain(
            args.subject, without=args.without, start=args.start, count=args.count
        )


def _print_rules(found: _Fields, format: str) -> None:
    if format == "csv":
        print_rows([{**found, "rules": " ".join(found["rules"])}], format)
        return
    from repstream.insight.for_seller import headline

    head = headline(found, terminal_safe(found["seller"]))
    rules = [textwrap.fill(f"- {rule}", 80, subsequent_indent="  ") for rule in found["rules"]]
    print_text("\n".join([head, "", *rules, ""]))


def _print_explanation(found: _Fields, format: str) -> None:
    if format == "csv":
        print_rows(found["ratings"], format)
        note("\n".join(_summary(found)))
        return
    print_text("\n".join([*_summary(found), ""]))
    without = found["without"]
    scores = [{"scores": "now", **found["hidden"]}]
    scores += [{"scores": "without", **without["hidden"]}] if without else []
    named = found["window"]["dropped"] if "window" in found else []
    dropped = [{"dropped": e["rater"], "ratings": e["ratings"], "last": e["value"]} for e in named]
    for table in (scores, dropped, [_in_use(row, found) for row in found["ratings"]]):
        if table:
            print_text("\n")
            print_rows(table, format)


def _in_use(row: _Fields, found: _Fields) -> _Fields:
    """A rating with the columns of the score in use, or of guarded where that has none."""
    given, follows = {name: row[name] for name in _GIVEN}, found["follows"]
    if "window" in found:
        return given | {"rater_ratings": row["rater_ratings"]}
    return given | (row[follows] or {}) if follows in ("earned", "sporas") else row


def _summary(found: _Fields) -> list[str]:
    hidden, without = found["hidden"], found["without"]
    left_out = ", ".join(f"{count:,} {why}" for why, count in found["left_out"].items())
    lines = [
        *textwrap.wrap(found["answer"], WIDTH),
        "",
        f"{terminal_safe(found['seller'])} as of {found['as_of']}: "
        f"{counted(hidden['ratings'], 'rating')} counted; left out: {left_out or 'none'}.",
        *(_arithmetic(found) if hidden["ratings"] else []),
    ]
    if (end := found["start"] + len(found["ratings"])) < found["total"]:
        lines.append(f"--start {end} lists older ratings, of {found['total']:,} in all.")
    if without:
        names = terminal_safe(", ".join(without["raters"]))
        lines.append(f"Without {names}: {counted(without['removed'], 'rating')} fewer.")
        if (score := without["hidden"]["score"]) is not None:
            lines[-1] += f" The hidden score would be {score:.4f}."
    return lines


def _arithmetic(found: _Fields) -> Iterator[str]:
    hidden, follows = found["hidden"], found["follows"]
    if window := found.get("window"):
        yield (
            f"The window since {window['from']} has {counted(window['raters'], 'rater')}, and the "
            f"{follows} is of the last ratings of {window['kept']:,}."
        )
        yield (
            f"The cutoff is {counted(window['cutoff'], 'rating')} and frequency_floor is "
            f"{window['floor']:,}, so a rater with over {window['limit']:,} is dropped: "
            f"{window['dropped_count'] or 'none'} here."
        )
    elif steps := found.get("sporas"):
        taken = counted(steps["steps"], "step")
        yield f"sporas {hidden['sporas']:.4f} is reached from {steps['start']:g} in {taken}."
    else:
        weighs = "earned" if follows == "earned" else "guarded"
        prior, rest = (found.get(weighs, found)[name] for name in ("prior", "rest"))
        listed = sum(_in_use(row, found).get("adds") or 0.0 for row in found["ratings"])
        others = f" + {rest['adds']:.4f} from {rest['ratings']:,} more" if rest["ratings"] else ""
        yield (
            f"{weighs} {hidden[weighs]:.4f} = {listed:.4f} from the ratings listed{others} "
            f"+ {prior['adds']:.4f} from the prior, which has {prior['share']:.1%} of the weight."
        )
        if follows != weighs:
            yield (
                f"The public score follows {follows}. The same ratings count for it, "
                "but the weights are those of guarded."
            )
