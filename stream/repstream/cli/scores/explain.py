"""`repstream explain`: which ratings make up a seller's score."""

import argparse
import textwrap
from typing import Any

from repstream.cli.shared import options
from repstream.cli.shared.output import print_rows, print_text, terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import add_file_options, counted, replay_files
from repstream.errors import UsageError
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
    head = f"{terminal_safe(found['seller'])} has no public score yet."
    if found["score"] is not None:
        stars = "" if found.get("stars") is None else f" and {found['stars']:.1f} stars"
        head = (
            f"{terminal_safe(found['seller'])} has a score of {found['score']:.2f} out of 1"
            f"{stars}, from "
            f"at least {counted(found['ratings_at_least'], 'rating')}, as of {found['as_of']}."
        )
    rules = [textwrap.fill(f"- {rule}", 80, subsequent_indent="  ") for rule in found["rules"]]
    print_text("\n".join([head, "", *rules, ""]))


def _print_explanation(found: _Fields, format: str) -> None:
    if format == "csv":
        print_rows(found["ratings"], format)
        note("\n".join(_summary(found)))
        return
    print_text("\n".join([*_summary(found), "", ""]))
    without = found["without"]
    scores = [{"scores": "now", **found["hidden"]}]
    print_rows(scores + ([{"scores": "without", **without["hidden"]}] if without else []), format)
    if found["ratings"]:
        print_text("\n")
        print_rows(_in_use(found)["ratings"], format)


def _in_use(found: _Fields) -> _Fields:
    """The weights of `earned` in place of guarded's, where the public score follows it."""
    if found["follows"] != "earned":
        return found | {"weighs": "guarded"}
    rows = [
        {name: row[name] for name in _GIVEN} | (row["earned"] or {}) for row in found["ratings"]
    ]
    return {**found, **found["earned"], "weighs": "earned", "ratings": rows}


def _summary(explanation: _Fields) -> list[str]:
    found = _in_use(explanation)
    weighs = found["weighs"]
    hidden, prior, rest, without = (found[name] for name in ("hidden", "prior", "rest", "without"))
    left_out = ", ".join(f"{count:,} {why}" for why, count in found["left_out"].items())
    lines = [
        f"{terminal_safe(found['seller'])} as of {found['as_of']}: "
        f"{counted(hidden['ratings'], 'rating')} counted; left out: {left_out or 'none'}."
    ]
    if prior:
        listed = sum(each.get("adds") or 0.0 for each in found["ratings"])
        others = f" + {rest['adds']:.4f} from {rest['ratings']:,} more" if rest["ratings"] else ""
        lines.append(
            f"{weighs} {hidden[weighs]:.4f} = {listed:.4f} from the ratings listed{others} "
            f"+ {prior['adds']:.4f} from the prior, which has {prior['share']:.1%} of the weight."
        )
    if found["follows"] != weighs:
        lines.append(
            f"The public score follows {found['follows']}. The same ratings count for it, "
            "but the weights are those of guarded."
        )
    if (end := found["start"] + len(found["ratings"])) < found["total"]:
        lines.append(f"--start {end} lists older ratings, of {found['total']:,} in all.")
    if without:
        names = terminal_safe(", ".join(without["raters"]))
        lines.append(f"Without {names}: {counted(without['removed'], 'rating')} fewer.")
        if (score := without["hidden"]["score"]) is not None:
            lines[-1] += f" The hidden score would be {score:.4f}."
    return lines
