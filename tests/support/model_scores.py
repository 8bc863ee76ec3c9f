"""The formulas of docs/scores.md and `scores/guarded.py`, written apart from the engine."""

import math
import statistics
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from tests.support.model_earned import earned

DAY = 86_400_000_000


class Vote(NamedTuple):
    """A rating that counts."""

    time: int
    value: float
    principal: str
    established: bool
    rater_score: float
    trust: float = 1.0
    extra: float = 0.0
    paid: float = 0.0
    has_left: bool = False


def guarded(votes, scale, today):
    """The score and its denominator on the day `today`."""
    middle = (scale.low + scale.high) / 2
    side = {vote: 0.5 if vote.value == middle else float(vote.value > middle) for vote in votes}
    first_day = votes[0].time // DAY
    weights, seen, repeats = Counter(), {}, []
    for day in range(first_day, today + 1):
        if (total := sum(weights.values())) > 2:
            for principal in weights:
                weights[principal] *= max(0.5 ** (1 / 90), 2 / total)
        todays = []
        for vote in (vote for vote in votes if vote.time // DAY == day):
            gap = day - seen.get(vote.principal, -math.inf)
            seen[vote.principal] = day
            todays.append((vote, 1 - 0.5 ** (gap / 90)))
        repeats += [(day, vote.established, side[vote], repeat) for vote, repeat in todays]
        for vote, repeat in todays:
            damping = _surge(repeats, vote.established, side[vote], day, day - first_day + 1)
            weights[vote.principal] += (1 if vote.established else 0.2) * repeat * damping
    latest = {vote.principal: side[vote] for vote in votes}
    denominator = sum(weights.values()) + 0.5
    return (sum(weights[who] * latest[who] for who in weights) + 0.45) / denominator, denominator


def _surge(repeats, group, side, today, days):
    a = 0.5 ** (1 / 14)
    usual = (1 - a**days) / (1 - a) / days

    def expected(groups, sides=(0, 0.5, 1)):
        return usual * sum(r for _, g, x, r in repeats if g in groups and x in sides)

    def recent(groups, sides=(0, 0.5, 1)):
        return sum(r * a ** (today - d) for d, g, x, r in repeats if g in groups and x in sides)

    own, load, both = expected([group], [side]), recent([group], [side]), (False, True)
    left = expected([group]) + 2 - (recent([group]) - load)
    if group:
        room = max(own + math.sqrt(own / 2), left)
    else:
        room = max(own, min(left, max(2, left + expected([True]) - recent([True]))))
    praise = expected(both, [1])
    lost = praise - recent(both, [1]) - 1.5 * math.sqrt(praise / 2)
    relief = min(1, 4 * lost / praise) if side < 1 and lost > 0 else 0
    return (room / load) ** ((2.3 if group else 2) * (1 - relief)) if load > room else 1


def sporas(votes, settings):
    """The score and its deviation."""
    (low, high), theta = settings.scale, settings.theta
    latest = {vote.principal: place for place, vote in enumerate(votes)}
    score, deviation = 0.0, 300.0
    for vote in (votes[place] for place in sorted(latest.values())):
        strength = 0.1 + 0.9 * (vote.value - low) / (high - low)
        error = max(vote.rater_score, 300) * (strength - score / 3000)
        score += (1 - 1 / (1 + math.exp((3000 - score) / 330))) * error / theta
        deviation = max(30, math.sqrt((1 - 1 / theta) * deviation**2 + error**2 / theta))
    return score, deviation


def window(votes, settings, as_of):
    """The mean, the median and the number of raters."""
    votes = [
        vote for vote in votes if vote.time >= as_of - settings.window_us and not vote.has_left
    ]
    if not votes:
        return None, None, 0
    counts = Counter(vote.principal for vote in votes)
    rank = math.ceil((1 - Fraction(str(settings.unfair_share))) * len(counts))
    limit = max(sorted(counts.values())[rank - 1], settings.frequency_floor)
    latest = {vote.principal: vote.value for vote in votes if counts[vote.principal] <= limit}
    return statistics.fmean(latest.values()), statistics.median(latest.values()), len(latest)


def hidden_scores(votes, settings, as_of):
    """The hidden fields that rest on ratings, and the denominator that the public score goes by."""
    mean, median, raters = window(votes, settings, as_of)
    share, weight = guarded(votes, settings.scale, (as_of - 1) // DAY) if votes else (None, None)
    score, deviation = sporas(votes, settings) if votes else (None, None)
    fields = {"ratings": len(votes), "guarded": share, "mean": mean, "median": median}
    fields |= {"raters": raters, "sporas": score, "deviation": deviation}
    if settings.uses_earned:
        found = earned(votes, settings, (as_of - 1) // DAY) if votes else (None, None, None)
        fields |= {"earned": found[0], "stars": found[2]}
        weight = found[1] if settings.hidden == "earned" else weight
    ranges = {"guarded": (0, 1), "earned": (0, 1), "sporas": (0, 3000)}
    low, high = ranges.get(settings.hidden, settings.scale)
    followed = fields[settings.hidden]
    return fields | {"score": None if followed is None else (followed - low) / (high - low)}, weight


class PublicScore:
    def __init__(self, settings):
        self.settings, self.score = settings, None
        self.ticks, self.draws = 0, []
        self.stars, self.arrivals, self._ratings_then = None, 0, 0
        self.shows_a_fake = False

    def _follow(self, hidden, weight, ratings, draws):
        (low, high), stars = self.settings.scale, hidden.get("stars")
        blur, chance = min(max(4 / weight, 0.01), 0.05), 1
        may_wait, self.shows_a_fake = self.score is not None and not self.shows_a_fake, False
        if may_wait and (stars is None) == (self.stars is None):
            gap = max(
                abs(hidden["score"] - self.score),
                abs((stars or 0) - (self.stars or 0)) / (high - low),
            )
            crowd = max(self.arrivals, abs(ratings - self._ratings_then)) >= 3
            ramp = (
                min(max((gap / blur - 1.6) / 0.4, 0), 1) if crowd or gap > 0.1 + 2 / weight else 0
            )
            chance = 0.025 + 0.975 * ramp**2
        if draws[0] < chance:
            noise = [blur * math.copysign(1 - math.sqrt(2 * min(u, 1 - u)), u - 0.5) for u in draws]
            self.score = min(max(hidden["score"] + noise[1], 0), 1)
            self.stars = (
                None if stars is None else min(max(stars + noise[2] * (high - low), low), high)
            )
            self.arrivals, self._ratings_then = 0, ratings

    def tick(self, fields, weight, ratings, draws):
        hidden, u = fields["score"], draws[0]
        self.ticks += 1
        if hidden is None:
            return
        rule, pace, bit = self.settings.public, ratings / self.ticks, hidden >= u
        self.draws.append((bit, pace))
        if rule == "step":
            score = 0.9 if self.score is None else self.score
            wanted = max(1, weight / 12)
            lines = 2 ** math.floor(math.log2(wanted))
            w = 1 / (2 * lines if u * 2**26 % 1 < wanted / lines - 1 else lines)
            self.score = score + min(0.5, 0.05 / w) * (w * math.floor(hidden / w + 1 - u) - score)
        elif rule == "iterative":
            score = self.settings.public_start if self.score is None else self.score
            self.score = score + self.settings.public_alpha * math.tanh(pace) * (bit - score)
        elif rule == "follow":
            self._follow(fields, weight, ratings, draws)
        elif rule == "mean":
            self.score = sum(b * f for b, f in self.draws) / sum(f for _, f in self.draws)
        elif rule == "accumulation":
            self.score = sum(f if b else -f for b, f in self.draws)
        else:
            self.score = hidden


def at_least(ratings):
    steps = [0] + [lead * 10**power for power in range(9) for lead in (1, 2, 5)]
    return max(step for step in steps if step <= ratings)
