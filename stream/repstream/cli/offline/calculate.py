"""`repstream calculate`: what fake ratings can do, and whether they pay."""

import argparse
from collections.abc import Callable
from typing import Any

from repstream.cli.shared.options import add_format, add_settings, settings_from, typed
from repstream.cli.shared.output import print_rows
from repstream.errors import UsageError
from repstream.scores import bias, premiums
from repstream.scores.premiums import BUYER_FEE, CURVES, SELLER_FEE, Fees
from repstream.settings import Settings, kinds

_Rows = list[dict[str, Any]]
_RATE = kinds.number(1e-6, 1 - 1e-6)  # the curves are unbounded at the ends
_FAKES = kinds.number(0, 1e6)
_COUNT = kinds.whole(1, 10**12)


def configure(parser: argparse.ArgumentParser) -> None:
    subcommands = parser.add_subparsers(required=True, metavar="QUESTION")

    def question(name: str, summary: str, answer: Callable[..., _Rows]) -> Callable[..., None]:
        asked = subcommands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        asked.set_defaults(answer=answer)
        add_format(asked)
        add_settings(asked)

        def add(flag: str, kind: kinds.Kind, meaning: str, **options: Any) -> None:
            asked.add_argument(
                flag,
                type=typed(kind.parse),
                help=meaning,
                required="default" not in options,
                **options,
            )

        return add

    add = question("bias", "how far a share of fakes can move the mean and the median", _bias)
    add("--unfair", kinds.number(0, 1), "the share of ratings that are fake, such as 0.2")
    add("--mean", kinds.number(-1e9, 1e9), "of fair ratings (default: mid-scale)", default=None)
    add("--spread", kinds.number(0, 1e9), "their standard deviation (default: 1)", default=1.0)

    add = question("flooding", "the share of a window that fast colluders take", _flooding)
    add("--colluders", _COUNT, "accounts that rate in every window")
    add("--fair", _COUNT, "fair ratings in a window")

    add = question("filter", "the share of fakes that gets past the frequency filter", _filter)
    add("--unfair", kinds.number(0, 0.49), "the share of raters who collude")
    add("--slowest", kinds.number(1e-9), "how often fair buyers rate (default: 1)", default=1.0)
    add("--fastest", kinds.number(1e-9), "the other end of that range (default: 3)", default=3.0)

    add = question("fees", "the premiums that your fees protect, and whether attacks pay", _fees)
    add("--error", _RATE, "the share of a seller's real sales that go wrong")
    add("--fake-positives", _FAKES, "per real sale (default: 0)", default=0.0)
    add("--fake-negatives", _FAKES, "per real sale (default: 0)", default=0.0)
    add("--slope", _FAKES, "test your market too: premium lost per unit of error", default=None)

    add = question("strategizing", "whether fake sales before the real ones pay", _strategizing)
    add("--error", _RATE, "the share of the seller's real sales that go wrong")
    add("--sales", _COUNT, "real sales (default: 1000)", default=1000)
    add("--fakes", _FAKES, "per real sale (default: nearly the best)", default=None)


def run(args: argparse.Namespace) -> int:
    print_rows(args.answer(args, settings_from(args)), args.format)
    return 0


def _bias(args: argparse.Namespace, settings: Settings) -> _Rows:
    scale = settings.scale
    fair = scale.midpoint if args.mean is None else args.mean
    if not scale.low <= fair <= scale.high:
        raise UsageError(f"--mean must lie on the scale, {scale}; --scale changes that")
    attacks = ("stuffing", 1, scale.high - fair), ("bad-mouthing", -1, fair - scale.low)
    return [
        {
            "attack": attack,
            "mean_shift": direction * bias.mean_bias(args.unfair, room) + 0.0,
            "median_shift": direction * bias.median_bias(args.unfair, args.spread, room) + 0.0,
        }
        for attack, direction, room in attacks
    ]


def _flooding(args: argparse.Namespace, settings: Settings) -> _Rows:
    return [{"unfair_share": bias.flooded_share(args.colluders, args.fair)}]


def _filter(args: argparse.Namespace, settings: Settings) -> _Rows:
    if args.slowest > args.fastest:
        raise UsageError("--slowest must not be above --fastest")
    least, most = bias.filtered_share_bounds(args.unfair)
    left = bias.filtered_share(args.unfair, args.slowest, args.fastest)
    return [{"unfair_share": left, "at_least": least, "at_most": most}]


def _fees(args: argparse.Namespace, settings: Settings) -> _Rows:
    fees = Fees(SELLER_FEE.of(settings), BUYER_FEE.of(settings))
    seen = premiums.seen_error(args.error, args.fake_positives, args.fake_negatives)
    curves: list[tuple[str, float | None, float]] = [
        (name, curve.premium(seen, fees), curve.slope(seen, fees)) for name, curve in CURVES.items()
    ]
    if args.slope is not None:
        curves.append(("yours", None, args.slope))
    return [
        {
            "curve": name,
            "quality": 1 - seen,
            "premium": premium,
            "slope": slope,
            "stuffing_pays": premiums.stuffing_pays(seen, slope, fees),
            "bad_mouthing_pays": premiums.bad_mouthing_pays(seen, slope, fees),
        }
        for name, premium, slope in curves
    ]


def _strategizing(args: argparse.Namespace, settings: Settings) -> _Rows:
    fees = Fees(SELLER_FEE.of(settings), BUYER_FEE.of(settings))
    fakes = premiums.strategizing_near_best(args.error) if args.fakes is None else args.fakes
    profit = premiums.strategizing_profit(args.error, fakes, args.sales, fees)
    limit = premiums.strategizing_limit(args.error)
    return [{"fakes": fakes, "profit": profit, "pays": profit > 0, "pays_below": limit}]
