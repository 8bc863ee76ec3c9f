"""docs/events.md as dicts and loops. It takes only the keyed hash and the draw from the engine."""

from collections import defaultdict
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from repstream.engine.keys import Secret, draw
from tests.support import model_earned, model_history
from tests.support.model_scores import PublicScore, Vote, at_least, hidden_scores, sporas

SECOND = 1_000_000
NEWCOMER = (False, 0.0)
_TOPICS = {"transaction": "transactions", "rating": "ratings"}
_ON_TRADES = ("cancel", "reinstate")


class Rating(NamedTuple):
    time: int
    id: str
    value: float
    rater: str
    transaction: str
    ratee: str
    trust: float = 1.0
    imported: bool = False

    @property
    def parties(self):
        return {self.rater, self.ratee}


class Trade(NamedTuple):
    time: int
    id: str
    buyer: str
    seller: str

    @property
    def parties(self):
        return {self.buyer, self.seller}


class Action(NamedTuple):
    time: int
    id: str
    type: str
    subject: str
    other: str | frozenset | None
    until: int = 0


def fact_of(event, settings):
    """Two events that give equal facts are repeats."""
    time, name = event["time"] * SECOND, event["id"]
    if event["type"] == "rating":
        trade = event.get("transaction", name)
        trust = event.get("trust", 1.0) if settings.uses_earned else 1.0
        optional = trust, settings.allow_imported and event.get("imported", False)
        return Rating(time, name, event["value"], event["rater"], trade, event["ratee"], *optional)
    if event["type"] in ("cancel", "reinstate"):
        parties = frozenset((event["buyer"], event["seller"]))
        return Action(time, name, event["type"], event["transaction"], parties)
    if event["type"] == "transaction":
        return Trade(time, name, event["buyer"], event["seller"])
    subject, other = (
        event.get("rating", event.get("user")),
        event.get("ratee", event.get("principal")),
    )
    return Action(time, name, event["type"], subject, other, event.get("until", 0) * SECOND)


class Model:
    def __init__(self, settings):
        self.settings, self._secret = settings, Secret(settings.secret)
        self.key = cache(lambda text: int(self._secret.keys_of([text])[0]))
        self.ticks = {Rating: {}, Trade: {}, Action: {}}  # the earliest tick of each fact
        self.clocks = defaultdict(int)
        self.closed = -1
        self.refused = []  # the reason, source and position of what never got in
        self.rejected = {}  # the reason for each rating rejected at a close
        self.reused, self.joined = set(), set()
        self.stamps, self.partners, self.sporas = {}, defaultdict(set), {}
        self.history = model_history.History(self)
        self.public, self.credit = {}, model_earned.Credit(self)
        self.mentions = {}  # when each seller last sold or was rated

    def add(self, source, position, event):
        if reason := self._fault(source, event):
            self.refused.append((reason, source, position))
            return
        settings, time = self.settings, event["time"] * SECOND
        tick = max(time, self.clocks[source]) // settings.tick_us
        if source.partition is not None:
            slack = 0 if event["type"] == "watermark" else settings.grace_us
            self.clocks[source] = max(self.clocks[source], time - slack)
        if event["type"] == "watermark":
            return
        fact = fact_of(event, settings)
        if self.history.is_too_old(fact, tick):
            self.refused.append(("too_old", source, position))
            return
        known = self.ticks[type(fact)]
        known[fact] = min(tick, known.get(fact, tick))
        if isinstance(fact, Trade):
            self._mention(fact.seller, time)
        elif isinstance(fact, Rating) and self.stands_alone(fact):
            self._mention(fact.ratee, time)

    def close_through(self, last):
        first = min((tick for kind in self.ticks.values() for tick in kind.values()), default=last)
        for tick in range(max(first, self.closed + 1), last + 1):
            self._close(tick)
        self.closed = last

    def stands_alone(self, rating):
        return rating.imported or not self.settings.require_transaction

    def standing(self, rating):
        return bool(self.partners[rating.rater] - {rating.ratee}), self.sporas.get(rating.rater, 0)

    def records(self):
        """What `replay` prints, once every event's tick has closed."""
        as_of = (self.closed + 1) * self.settings.tick_us
        text = datetime.fromtimestamp(as_of // SECOND, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        view, records = self.view(self.closed), []
        for seller in sorted(self.listed()):
            hidden = view.hidden(seller, as_of)
            shown = self.public.get(seller, PublicScore(self.settings))
            public = {"score": shown.score, "ratings_at_least": at_least(hidden["ratings"])}
            if self.settings.uses_earned and self.settings.public == "follow":
                public["stars"] = shown.stars
            records.append({"seller": seller, "as_of": text, "public": public, "hidden": hidden})
        return records

    def listed(self):
        erasures = [action for action in self.ticks[Action] if action.type == "erase"]
        return {
            seller
            for seller, time in self.mentions.items()
            if not any(action.subject == seller and action.time >= time for action in erasures)
        }

    def view(self, tick, erased_by=None):
        ratings, trades = self.alive(Rating, tick, erased_by), self.alive(Trade, tick, erased_by)
        ratings = [rating for rating in ratings if rating not in self.rejected]
        traded = self.joined | set(filter(self.stands_alone, ratings))
        return View(self, ratings, traded, trades, self._in_force(tick, tick))

    def live_view(self):
        """As if every open tick closed now, with the standings at hand."""
        everything, upcoming = 2**62, self.closed + 1
        for (user, _), due in self._erasures().items():
            if due == upcoming:
                self.history.erase(user)
        rivals = [
            rating
            for rating, tick in self.ticks[Rating].items()
            if rating not in self.reused and not self._erased(rating, max(tick, upcoming))
        ]
        out = self._outranked(rivals) | self.rejected.keys()
        ratings = [rating for rating in self.alive(Rating, everything) if rating not in out]
        trades = self.alive(Trade, everything)
        traded = {r for r in ratings if self.stands_alone(r) or self.verdict(r, trades) is True}
        return View(self, ratings, traded, trades, self._in_force(everything, self.closed))

    def verdict(self, rating, trades):
        """True where the rating has its trade, a reason where it never will, and else None."""
        named = [t for t in trades if t.id == rating.transaction and rating.ratee in t.parties]
        delays = [rating.time - trade.time for trade in named if trade.parties == rating.parties]
        deadline = self.settings.rating_deadline_us
        if any(-self.settings.grace_us <= delay <= deadline for delay in delays):
            return True
        if delays:
            return "past_deadline" if max(delays) > deadline else "no_transaction"
        return "wrong_parties" if named else None

    def order_of(self, rating):
        optional = -rating.trust, rating.imported
        return *rating[:3], self.key(rating.rater), self.key(rating.transaction), *optional

    def _fault(self, source, event):
        if "time" not in event:
            return "malformed"
        anywhere = event["type"] == "watermark" or source.partition is None
        if not anywhere and not source.name.endswith(_TOPICS.get(event["type"], "moderation")):
            return "wrong_topic"
        if event["type"] != "rating":
            return None
        imported = self.settings.allow_imported and event.get("imported")
        if self.settings.require_transaction and "transaction" not in event and not imported:
            return "malformed"
        if event["rater"] == event["ratee"]:
            return "self_rating"
        low, high = self.settings.scale
        return None if low <= event["value"] <= high else "out_of_scale"

    def _mention(self, seller, time):
        self.mentions[seller] = max(time, self.mentions.get(seller, time))

    def _due(self, kind, tick):
        return [fact for fact, its_tick in self.ticks[kind].items() if its_tick <= tick]

    def _in_force(self, tick, closed):
        """The actions due by `tick`, less the holds that have lapsed once `closed` has closed."""
        end = (closed + 1) * self.settings.tick_us
        return [a for a in self._due(Action, tick) if a.type != "hold" or a.until > end]

    def _erasures(self):
        """The tick of each erasure, by user and time."""
        found = {}
        for action, tick in self.ticks[Action].items():
            if action.type == "erase":
                matter = action.subject, action.time
                found[matter] = min(tick, found.get(matter, tick))
        return found

    def _erased(self, fact, tick, erasures=None):
        return any(
            user in fact.parties and fact.time <= time and due <= tick
            for (user, time), due in (self._erasures() if erasures is None else erasures).items()
        )

    def alive(self, kind, tick, erased_by=None):
        erasures, due = self._erasures(), self._due(kind, tick)
        return [fact for fact in due if not self._erased(fact, erased_by or tick, erasures)]

    def _outranked(self, ratings):
        earliest = {}
        for rating in sorted(ratings, key=self.order_of):
            earliest.setdefault((rating.ratee, rating.id), rating)
        return set(ratings) - set(earliest.values())

    def _close(self, tick):
        for (user, _), due in self._erasures().items():
            if due == tick:
                for table in (self.partners, self.sporas, self.public, *self.credit.tables):
                    table.pop(user, None)
                self.history.erase(user)
        new = [r for r in self.alive(Rating, tick) if self.ticks[Rating][r] == tick]
        self.stamps.update({rating: self.standing(rating) for rating in new})
        self.credit.stake(new, tick)
        self.history.close(tick)
        ratings, trades = self.alive(Rating, tick), self.alive(Trade, tick)
        self._establish(new, [t for t in trades if self.ticks[Trade][t] == tick], tick)
        for rating in self._outranked([each for each in ratings if each not in self.reused]):
            self.reused.add(rating)
            self.rejected.setdefault(rating, "id_reused")
        if self.settings.require_transaction:
            needy = [r for r in ratings if r not in self.rejected and not r.imported]
            self._join(needy, trades, tick)
        view = self.view(tick)
        self.credit.pay(view, ratings, tick)
        self._move_public(view, set(view.traded) & set(new), tick)

    def _establish(self, ratings, trades, tick):
        for trade in trades:
            for user in trade.parties:
                self.partners[user] |= trade.parties - {user}
        for rating in filter(self.stands_alone, ratings):
            self.partners[rating.ratee].add(rating.rater)
            resets = [due for (user, _), due in self._erasures().items() if user == rating.rater]
            if not any(rating.time // self.settings.tick_us < due <= tick for due in resets):
                self.partners[rating.rater].add(rating.ratee)

    def _join(self, ratings, trades, tick):
        settings, waiting = self.settings, defaultdict(int)
        self.joined = set()
        for rating in sorted(ratings, key=self.order_of):
            verdict = self.verdict(rating, trades)
            if verdict is None:
                waiting[rating.ratee] += 1
                since = max(rating.time, self.ticks[Rating][rating] * settings.tick_us)
                expired = since + settings.rating_deadline_us <= (tick + 1) * settings.tick_us
                if expired or waiting[rating.ratee] > settings.max_waiting:
                    self.rejected[rating] = "no_transaction"
            elif verdict is True:
                self.joined.add(rating)
                self._mention(rating.ratee, rating.time)
            else:
                self.rejected[rating] = verdict

    def _move_public(self, view, ready, tick):
        settings, self.sporas, self.credit.scores = self.settings, {}, {}
        for seller in self.mentions:
            if not (votes := view.votes(seller)):
                self.public.pop(seller, None)
                continue
            self.sporas[seller] = sporas(votes, settings)[0]
            hidden, weight = hidden_scores(votes, settings, (tick + 1) * settings.tick_us)
            self.credit.scores[seller] = hidden.get("earned")
            drawn_for = 0 if settings.shared_draw else self.key(seller)
            draws = [draw(self._secret.draw_key, drawn_for ^ each, tick) for each in range(3)]
            public = self.public.setdefault(seller, PublicScore(settings))
            public.arrivals += sum(rating.ratee == seller for rating in ready)
            public.tick(hidden, weight, len(votes), draws)


class View:
    """Applies moderation to the ratings that have their trade."""

    def __init__(self, model, ratings, traded, trades, actions):
        self._model, self._all_trades = model, trades
        self.traded = sorted((each for each in ratings if each in traded), key=model.order_of)
        self.unjoined = [rating for rating in ratings if rating not in traded]
        self.waiting = len(self.unjoined)
        self._actions = sorted(actions, key=lambda action: (action.time, model.key(action.id)))
        links = {action.subject: action.other for action in self._actions if action.type == "link"}
        rulings = {(a.subject, a.other): a.type for a in self._actions if a.type in _ON_TRADES}
        self._cancelled = {deal for deal, ruling in rulings.items() if ruling == "cancel"}
        self._trades = [t for t in trades if (t.id, frozenset(t.parties)) not in self._cancelled]
        self._groups = {}
        for pair in links.items():
            group = set(pair).union(*(self._groups.get(user, ()) for user in pair))
            self._groups.update(dict.fromkeys(group, group))

    def counting(self, seller):
        latest = {
            (rating.rater, rating.transaction): rating
            for rating in self.traded
            if rating.ratee == seller and self.would_count(rating) and not self.is_held(rating)
        }
        return sorted(latest.values(), key=self._model.order_of)

    def would_count(self, rating):
        """But for a hold, or a later version."""
        return not self._moderated(rating) and self._is_rated(rating)

    def is_held(self, rating):
        return self._latest(("hold", "release"), rating.id, rating.ratee) == "hold"

    def is_delisted(self, seller):
        return self._latest(("delist", "relist"), seller) == "delist"

    def _latest(self, types, subject, ratee=None):
        found = [
            action.type
            for action in self._actions
            if action.type in types and action.subject == subject and action.other in (None, ratee)
        ]
        return found[-1] if found else None

    def votes(self, seller):
        return self._model.history.votes[seller] + list(map(self.vote, self.counting(seller)))

    def vote(self, r):
        model = self._model
        return Vote(
            r.time,
            r.value,
            self._principal(r.rater),
            *model.stamps.get(r) or model.standing(r),
            r.trust,
            *model.credit.stamp(r, self.is_linked(r.rater)),
        )

    def is_linked(self, user):
        return len(self._groups.get(user, ())) > 1

    def sales(self, seller, since=0):
        return len(
            {(t.id, t.buyer) for t in self._trades if t.seller == seller and t.time >= since}
        )

    def own_trades(self, ratings):
        known = [(trade.id, trade.parties) for trade in self._trades]
        alone = filter(self._model.stands_alone, ratings)
        return sum((rating.transaction, rating.parties) not in known for rating in alone)

    def hidden(self, seller, as_of):
        trades = self.sales(seller) + self.own_trades(self.counting(seller))
        trades += self._model.history.trades[seller]
        return hidden_scores(self.votes(seller), self._model.settings, as_of)[0] | {
            "trades": trades
        }

    def _principal(self, user):
        return min(self._groups.get(user, [user]))

    def _is_rated(self, rating):
        """By the ratee's part in the earliest version of the trade that serves the rating."""
        model = self._model
        versions = [
            (trade.time, trade.seller != rating.ratee)
            for trade in self._all_trades
            if (trade.id, trade.parties) == (rating.transaction, rating.parties)
            and (model.stands_alone(rating) or model.verdict(rating, [trade]) is True)
        ]
        bought = min(versions, default=(0, False))[1]
        return model.settings.rated in ("anyone", "buyers" if bought else "sellers")

    def _moderated(self, rating):
        if (rating.transaction, frozenset(rating.parties)) in self._cancelled:
            return True
        retracted = self._latest(("retraction", "restore"), rating.id, rating.ratee) == "retraction"
        banned = self._latest(("ban", "unban"), rating.rater) == "ban"
        return retracted or banned or self._principal(rating.rater) == self._principal(rating.ratee)
