"""Zacharia's three simulations, and his pictures of Sporas.

The simulations choose their raters' scores, and count a pair's every rating. The engine allows
neither, so they call its Sporas step directly.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from repstream.engine.queries.graph import asking
from repstream.insight.viewpoint import Viewpoint
from repstream.lab.experiments.rig import ASIDE, OURS, PAPER, Deal, Finding, Result, fed
from repstream.native.compiled import Floats
from repstream.scores import sporas
from repstream.scores.sources import ZACHARIA
from repstream.scores.sporas import CEILING, FIRST_DEVIATION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USERS, _RUNS = 100, 30
_GOOD_SPELL = 500


def bootstrap(rng: Generator) -> Result:
    needed = {
        theta: float(np.mean([_ratings_to_settle(rng, theta) for _ in range(_RUNS)]))
        for theta in (2, 3, 5, 10, 30)
    }

    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        left.axhline(1603, linestyle="--", label="paper, with no memory given", **PAPER)
        left.plot([*needed], [*needed.values()], ".-", label="ours", **OURS)
        left.set(title="Ratings until the scores settle", xlabel="memory, theta")
        left.legend()
        scores = np.linspace(0, CEILING, 200)
        for width, style in (
            (CEILING / 100, ":"),
            (CEILING / 20, "--"),
            (sporas.DAMPING_WIDTH, "-"),
        ):
            curve = [sporas.damping(score, width) for score in scores.tolist()]
            right.plot(scores, curve, style, label=f"sigma {width:.0f}", **OURS)
        right.set(title="Damping near the top", xlabel="score")
        right.legend()

    return Result(
        "Sporas from a cold start",
        ZACHARIA,
        f"{_USERS} users with true scores from 300 to 3000 start at 300, and rate each other at "
        f"random until the mean squared error is under 0.01 of 3000 squared. Averages of {_RUNS} "
        "runs.",
        [Finding(f"ratings needed, theta {theta}", "1603", needed[theta]) for theta in (3, 10, 30)],
        "They differ. The thesis gives no memory for this run. Its figure needs one between 2 "
        "and 3, and it uses 10 and 30 elsewhere.",
        "Left: time to settle. Right: the damping function. The engine uses sigma 330.",
        draw,
    )


def _ratings_to_settle(rng: Generator, theta: float) -> int:
    truth = rng.uniform(CEILING / 10, CEILING, _USERS)
    true_scores, scores, count = truth.tolist(), [CEILING / 10] * _USERS, 0
    error = float(np.square(truth - scores).sum())
    while True:
        ratees = rng.integers(_USERS, size=2000)
        raters = (ratees + rng.integers(1, _USERS, len(ratees))) % _USERS
        values = np.clip(rng.normal(truth[ratees], 100) / CEILING, 0.1, 1)
        for rater, ratee, value in zip(
            raters.tolist(), ratees.tolist(), values.tolist(), strict=True
        ):
            before, true = scores[ratee], true_scores[ratee]
            scores[ratee] = sporas.update(
                before, FIRST_DEVIATION, scores[rater], value, float(theta)
            )[0]
            error += (scores[ratee] - true) ** 2 - (before - true) ** 2
            count += 1
            if error < _USERS * 0.01 * CEILING**2:
                return count


def abuse(rng: Generator) -> Result:
    conduct = np.repeat([0.8, 0.3], [_GOOD_SPELL, 2 * _GOOD_SPELL])
    values = _noisy(rng, conduct, 100)
    paths = {theta: np.array([_path(rng, run, theta) for run in values]) for theta in (30, 10)}
    falls = {
        theta: float(np.median((path[:, _GOOD_SPELL:, 0] <= 0.35 * CEILING).argmax(axis=1) + 1))
        for theta, path in paths.items()
    }

    def draw(figure: "Figure") -> None:
        axes, steps = figure.subplots(), np.arange(1, len(conduct) + 1)
        score, deviation = paths[30][0].T
        axes.fill_between(
            steps, score - deviation, score + deviation, alpha=0.15, linewidth=0, **OURS
        )
        axes.plot(steps, score, label="ours: Sporas, with its deviation", **OURS)
        axes.plot(steps, CEILING * values[0].cumsum() / steps, label="ours: the average", **ASIDE)
        axes.plot(
            _GOOD_SPELL + 20, 0.35 * CEILING, "s", label="paper: Sporas has adjusted", **PAPER
        )
        axes.plot(len(conduct), 0.6 * CEILING, "^", label="paper: the average", **PAPER)
        axes.set(xlabel="ratings", ylabel="score out of 3000")
        axes.legend(loc="upper right", ncols=2)
        axes.set_ylim(0, 1.15 * CEILING)

    findings = [
        Finding(f"ratings to fall to 0.35, theta {theta}", "under 20" if theta == 30 else "", fall)
        for theta, fall in falls.items()
    ]
    return Result(
        "Abuse of a good name",
        ZACHARIA,
        f"A seller performs at 0.8 for {_GOOD_SPELL} ratings and at 0.3 for twice as many, with a "
        f"noise of 0.1. Raters' scores are uniform. Medians of {len(values)} runs.",
        [*findings, Finding("final average", "0.6", float(values.mean()), 0.8 / 3 + 0.3 * 2 / 3)],
        "They differ. With a memory of 30, an average rater closes a sixtieth of the gap, so 20 "
        "ratings cannot be enough. The average is plain arithmetic.",
        "One run with theta 30, beside what the thesis says of its Figure 9.",
        draw,
    )


def _noisy(rng: Generator, conduct: Floats, runs: int) -> Floats:
    return np.clip(rng.normal(conduct, 0.1, (runs, len(conduct))), 0.1, 1)


def _path(rng: Generator, values: Floats, theta: float) -> list[tuple[float, float]]:
    path = [(0.0, FIRST_DEVIATION)]
    for rater_score, value in zip(
        rng.uniform(0, CEILING, len(values)).tolist(), values.tolist(), strict=True
    ):
        path.append(sporas.update(*path[-1], rater_score, value, float(theta)))
    return path[1:]


def collusion(rng: Generator) -> Result:
    truth = (900, 600)
    honest = np.stack([_noisy(rng, np.full(300, true / CEILING), _RUNS) for true in truth], axis=2)
    ours = _seen_by_a_stranger(rng, honest) | {
        "Sporas": np.mean([_colluded(rng, run) for run in honest], axis=0)
    }
    printed = {"average": (1781, 1921), "Histos": (619, 960)}

    def draw(figure: "Figure") -> None:
        for user, axes in enumerate(figure.subplots(1, 2, sharey=True)):
            axes.bar(
                np.arange(2) - 0.2,
                [each[user] for each in printed.values()],
                0.4,
                label="paper, as printed",
                **PAPER,
            )
            axes.bar(
                np.arange(3) + 0.2,
                [each[user] for each in ours.values()],
                0.4,
                label="ours",
                **OURS,
            )
            axes.axhline(truth[user], linestyle="--", label="true score", **ASIDE)
            axes.set_xticks(range(3), [*ours])
            axes.set(title=f"The user worth {truth[user]}", ylabel="score out of 3000")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    return Result(
        "Collusion",
        ZACHARIA,
        "Two users worth 900 and 600 give each other a perfect rating after each of 300 honest "
        "ones. The viewer has rated the honest raters, but neither of the two. Averages of "
        f"{_RUNS} runs.",
        [
            Finding(
                f"{name}, true {true}",
                str(printed[name][user]) if name in printed else "",
                float(scores[user]),
            )
            for name, scores in ours.items()
            for user, true in enumerate(truth)
        ],
        "They agree once each of the thesis's pairs is read in the other order. Histos resists, "
        "because ratings within one level do not count. Sporas does not, if every rating counts. "
        "In the engine only a pair's latest does.",
        "The thesis's Figure 10, by its final values.",
        draw,
    )


def _colluded(rng: Generator, honest: Floats) -> list[float]:
    scores = [0.0, 0.0]
    for values, raters in zip(
        honest.tolist(), rng.uniform(0, CEILING, honest.shape).tolist(), strict=True
    ):
        for user in (0, 1):
            for rater_score, value in ((raters[user], values[user]), (scores[1 - user], 1.0)):
                scores[user] = sporas.update(
                    scores[user], FIRST_DEVIATION, rater_score, value, 30.0
                )[0]
    return scores


def _seen_by_a_stranger(rng: Generator, honest: Floats) -> dict[str, Floats]:
    def deals() -> Iterator[Deal]:
        for step in range(honest.shape[1]):
            yield Deal("viewer", f"buyer {step}", rng.uniform(0.5, 1))
            for run, user in np.ndindex(_RUNS, 2):
                yield Deal(f"buyer {step}", f"{run} {user}", honest[run, step, user])
                yield Deal(f"{run} {1 - user}", f"{run} {user}", 1.0)

    replay = fed(deals(), scale="0.1..1", scores="normalised")
    replay.finish()
    ask, viewpoint = asking([replay.shard]), Viewpoint("viewer", ["histos"], replay.settings)
    shares = {each["seller"]: each["hidden"]["normalised"] for each in replay.scores()}
    found = np.zeros((2, _RUNS, 2))
    for run, user in np.ndindex(_RUNS, 2):
        seen = viewpoint.fields(f"{run} {user}", ask)
        assert seen is not None
        found[:, run, user] = (
            CEILING * sporas.strength(shares[f"{run} {user}"], 0.0, 1.0),
            seen["histos"],
        )
    return {"average": found[0].mean(axis=0), "Histos": found[1].mean(axis=0)}
