"""A marketplace with scenarios laid over it, as events.

simulation = simulate(Market(seed=7), ["burst"])
simulation.targets      # who is attacked, and from when
simulation.events()     # dicts in time order; `lines()` and `records()` are quicker
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import orjson

from repstream.events.records import Records, Source
from repstream.lab.lines import Timed, Wording, in_time_order
from repstream.lab.market import Market
from repstream.lab.scenarios.casting import Script, active, play
from repstream.lab.scenarios.scene import Scene
from repstream.lab.stage import Stage
from repstream.lab.trades import Trades, joined
from repstream.settings.kinds import Scale
from repstream.times import format_time

FIVE_STARS = Scale(1.0, 5.0)


@dataclass(frozen=True)
class Target:
    seller: str
    attack: str
    good: bool  # fakes bad-mouth a good seller, and stuff a poor one
    from_us: int
    active: bool  # false where sellers with a history and current sales ran out
    formerly: str | None = None  # the seller's name before the scenario gave them a new account


class Simulation(ABC):
    """What a simulated marketplace and a real log share once scenarios are laid over them."""

    def __init__(
        self, stage: Stage, wording: Wording, script: Script, seed: int, ratings: int
    ) -> None:
        self.stage, self.wording = stage, wording
        self._scene = scene = Scene(stage, seed, ratings)
        fit = active(stage)
        self.targets = [
            Target(
                wording.name(scene.renamed.get(part.seller, part.seller)),
                scenario.name,
                part.good,
                part.from_us,
                bool(fit[part.seller]),
                wording.name(part.seller) if part.seller in scene.renamed else None,
            )
            for scenario, part in play(scene, script)
        ]
        self.ratings = ratings + sum(map(len, scene.added))

    def lines(self, *, transactions: bool = True, fakes: bool = True) -> Iterator[list[bytes]]:
        """Runs of JSON events in time order, without line ends. Each call starts afresh."""
        return in_time_order(self._with_added(transactions, fakes))

    def events(self, *, transactions: bool = True) -> Iterator[dict[str, Any]]:
        for lines in self.lines(transactions=transactions):
            yield from map(orjson.loads, lines)

    def records(self, *, transactions: bool = True, fakes: bool = True) -> Iterator[Records]:
        """For `Replay.feed`."""
        first = 1
        for lines in self.lines(transactions=transactions, fakes=fakes):
            yield Records(Source("simulation"), lines, range(first, first + len(lines)))
            first += len(lines)

    def truth(self) -> Iterator[dict[str, Any]]:
        """A record for each seller."""
        targets = {target.formerly or target.seller: target for target in self.targets}
        fakes: dict[str, list[str]] = {}
        for trades in self._scene.added:
            for row in np.flatnonzero(trades.fake).tolist():
                name = self.wording.name(int(trades.seller[row]))
                fakes.setdefault(name, []).append(f"{self.wording.tag}r{trades.id[row] + 1}")
        for seller in np.flatnonzero(~np.isnan(self.stage.quality)).tolist():
            name = self.wording.name(seller)
            target = targets.get(name)
            yield {
                "seller": name,
                "quality": round(float(self.stage.quality[seller]), 6),
                "attack": target and target.attack,
                "from": target and format_time(target.from_us),
                "becomes": target.seller if target and target.formerly else None,
                "fake_ratings": fakes.get(target.seller, []) if target else [],
            }

    @abstractmethod
    def _own_lines(self, transactions: bool) -> Iterator[tuple[Timed, int]]:
        """The marketplace's own events, as `in_time_order` takes them."""

    def _changed(self, trades: Trades) -> Trades:
        return reduce(lambda changed, change: change(changed), self._scene.changes, trades)

    def _with_added(self, transactions: bool, fakes: bool) -> Iterator[tuple[Timed, int]]:
        if not self._scene.added:
            yield from self._own_lines(transactions)
            return
        added = joined(self._scene.added)
        added = added[np.argsort(added.trade_us, kind="stable")]
        added = added if fakes else added[~added.fake]
        done = 0
        for (keys, lines), settled_us in self._own_lines(transactions):
            due = max(done, int(np.searchsorted(added.trade_us, settled_us)))
            more_keys, more = self.wording.lines(added[done:due], transactions=transactions)
            yield (np.concatenate([keys, more_keys]), lines + more), settled_us
            done = due
        yield self.wording.lines(added[done:], transactions=transactions), self.stage.end_us


class Simulated(Simulation):
    def __init__(self, market: Market, script: Script, scale: Scale) -> None:
        wording = Wording(scale, market.stage.domain_names)
        super().__init__(market.stage, wording, script, market.seed, market.ratings)
        self._market = market

    def _own_lines(self, transactions: bool) -> Iterator[tuple[Timed, int]]:
        for trades, settled_us in self._market.blocks():
            yield self.wording.lines(self._changed(trades), transactions=transactions), settled_us


def simulate(
    market: Market | None = None,
    attacks: Sequence[str] = (),
    *,
    targets: int = Script.targets,
    aim: str = Script.aim,
    scale: Scale = FIVE_STARS,
) -> Simulation:
    """Each attack takes `targets` sellers of its own. Raises UsageError."""
    return Simulated(market or Market(), Script(attacks, targets, aim), scale)
