"""docs/events.md as dicts and loops. It takes only the keyed hash and the draw from the engine."""

import struct
from collections import defaultdict
from datetime import UTC, datetime
from functools import cache, cached_property
from typing import NamedTuple

from repstream.engine.keys import Secret, draw
from tests.support import model_earned, model_history
from tests.support.model_scores import PublicScore, Vote, at_least, hidden_scores, sporas
from tests.support.model_summary import Pages

SECOND = 1_000_000
NEWCOMER = (False, 0.0)
_TOPICS = {"transaction": "transactions", "rating": "ratings"}
_ON_RATINGS = (("retraction", "restore"), ("hold", "release"))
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
    item: str | None = None
    parent: str | None = None
    aspects: tuple = ()  # pairs of a name and a value

    @property
    def parties(self):
        return {self.rater, self.ratee}


class Trade(NamedTuple):
    time: int
    id: str
    buyer: str
    seller: str
    domain: str | None = None
    items: frozenset = frozenset()

    @property
    def parties(self):
        return {self.buyer, self.seller}

    def allows(self, rating):
        listed = self.items and self.seller == rating.ratee
        return not listed or rating.item is None or rating.item in self.items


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
        item, parent = (event.get(key) if settings.items else None for key in ("item", "parent"))
        given = event.get("aspects", {})
        aspects = tuple((key, given[key]) for key in settings.aspects if key in given)
        optional += item, None if parent == item else parent, aspects
        return Rating(time, name, event["value"], event["rater"], trade, event["ratee"], *optional)
    if event["type"] in ("cancel", "reinstate"):
        parties = frozenset((event["buyer"], event["seller"]))
        return Action(time, name, event["type"], event["transaction"], parties)
    if event["type"] == "transaction":
        domain = event.get("domain") if settings.has_summaries else None
        items = frozenset(event.get("items", ()) if settings.items else ())
        return Trade(time, name, event["buyer"], event["seller"], domain, items)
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
        self.revise = settings.reused_id == "revise"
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
            if self.settings.uses_earned and self.settings.public == "exact":
                public["stars"] = None if shown.score is None else hidden["stars"]
            records.append({"seller": seller, "as_of": text, "public": public, "hidden": hidden})
            if self.settings.summary != "off":
                records[-1]["summary"] = view.pages.summary(seller, as_of)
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
        known = Known(self, ratings, trades)
        ratings = [rating for rating in ratings if rating not in self.rejected]
        traded = self.joined | set(filter(self.stands_alone, ratings))
        return View(self, ratings, traded, known, self._in_force(tick, tick))

    def live_view(self):
        """As if every open tick closed now, with the standings at hand."""
        everything, upcoming = 2**62, self.closed + 1
        for user in self.erased_in(upcoming):
            self.history.erase(user)
        rivals, unpurged = (
            [f for f, tick in self.ticks[kind].items() if not self._erased(f, max(tick, upcoming))]
            for kind in (Rating, Trade)
        )
        out = self._outranked(set(rivals) - self.reused) | self.rejected.keys()
        known = Known(self, self.alive(Rating, everything), self.alive(Trade, everything))
        ratings = [rating for rating in self.alive(Rating, everything) if rating not in out]
        traded = {r for r in ratings if self.stands_alone(r) or known.serving(r)}
        before = Known(self, rivals, unpurged)
        traded |= {r for r in self._still_joined(upcoming) if not before.serving(r)}
        return View(self, ratings, traded, known, self._in_force(everything, self.closed))

    def order_of(self, rating):
        item, parent = (self.key(name or "") for name in (rating.item, rating.parent))
        aspects = dict(rating.aspects)
        details = item ^ parent % 2**32, *(_bits(aspects.get(n)) for n in self.settings.aspects)
        optional = -rating.trust, rating.imported, *details
        return *rating[:3], self.key(rating.rater), self.key(rating.transaction), *optional

    def erased_in(self, tick):
        return {user for (user, _), due in self._erasures().items() if due == tick}

    def _still_joined(self, tick):
        """Under `history` an edit may outlast the transaction that it has met."""
        return {r for r in self.joined if self.revise and not r.parties & self.erased_in(tick)}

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
        owners, earliest = {}, {}
        for rating in sorted(ratings, key=self.order_of):
            if owners.setdefault((rating.ratee, rating.id), rating.rater) == rating.rater:
                earliest.setdefault((rating.ratee, rating.id, self.revise and rating.time), rating)
        return set(ratings) - set(earliest.values())

    def _close(self, tick):
        for user in self.erased_in(tick):
            for table in (self.partners, self.sporas, self.public, *self.credit.tables):
                table.pop(user, None)
            self.history.erase(user)
        self._redraw(r for r in self.alive(Rating, tick - 1) if self._erased(r, tick))
        new = [r for r in self.alive(Rating, tick) if self.ticks[Rating][r] == tick]
        self.stamps.update({rating: self.standing(rating) for rating in new})
        self.credit.stake(new, tick)
        self.history.close(tick)
        if self.settings.public == "follow":
            then, now = self.view(tick - 1, erased_by=tick), self.view(tick)
            shown = then.traded + then.unjoined
            self._redraw(r for r in shown if now.suspicions(r) - then.suspicions(r))
        ratings, trades = self.alive(Rating, tick), self.alive(Trade, tick)
        self._establish(new, [t for t in trades if self.ticks[Trade][t] == tick], tick)
        for rating in self._outranked([each for each in ratings if each not in self.reused]):
            self.reused.add(rating)
            self.rejected.setdefault(rating, "id_reused")
        known = Known(self, ratings, trades)
        for rating in filter(self.stands_alone, set(new) & set(ratings)):
            if known.verdict(rating) == "wrong_item":
                self.rejected.setdefault(rating, "wrong_item")
        if self.settings.require_transaction:
            needy = [r for r in ratings if r not in self.rejected and not r.imported]
            self._join(needy, known, tick)
        view = self.view(tick)
        self.credit.pay(view, ratings, tick)
        self._move_public(view, set(view.traded) & set(new), tick)

    def _redraw(self, ratings):
        for rating in ratings:
            if rating not in self.rejected and rating.ratee in self.public:
                self.public[rating.ratee].shows_a_fake = True

    def _establish(self, ratings, trades, tick):
        for trade in trades:
            for user in trade.parties:
                self.partners[user] |= trade.parties - {user}
        for rating in filter(self.stands_alone, ratings):
            self.partners[rating.ratee].add(rating.rater)
            resets = [due for (user, _), due in self._erasures().items() if user == rating.rater]
            if not any(rating.time // self.settings.tick_us < due <= tick for due in resets):
                self.partners[rating.rater].add(rating.ratee)

    def _join(self, ratings, known, tick):
        settings, waiting = self.settings, defaultdict(int)
        kept, self.joined = self._still_joined(tick), set()
        for rating in sorted(ratings, key=self.order_of):
            verdict = rating in kept or known.verdict(rating)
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


def _bits(value):
    """An aspect's place in the order of ratings that are otherwise alike."""
    number, nan = struct.unpack("qq", struct.pack("dd", (value or 0) + 0.0, float("nan")))
    return 0 if value is None else number ^ nan


class Known:
    """Matches ratings with some transactions."""

    def __init__(self, model, ratings, trades):
        self._model, self.trades, self._first = model, trades, {}
        for rating in sorted(set(ratings) - model.reused, key=lambda each: each.time):
            self._first.setdefault((rating.ratee, rating.id, rating.rater), rating.time)

    def serving(self, rating):
        """The versions of its trade that a rating may rest on."""
        for since in self._starts(rating):
            if found := [trade for trade in self._timely(rating, since) if trade.allows(rating)]:
                return found
        return []

    def verdict(self, rating):
        """True where the rating has its trade, a reason where it never will, and else None."""
        if self._timely(rating, self._starts(rating)[-1]):
            return bool(self.serving(rating)) or "wrong_item"
        named = [t for t in self.trades if t.id == rating.transaction and rating.ratee in t.parties]
        if times := [trade.time for trade in named if trade.parties == rating.parties]:
            return "past_deadline" if min(times) < rating.time else "no_transaction"
        return "wrong_parties" if named else None

    def _starts(self, rating):
        first = self._first.get((rating.ratee, rating.id, rating.rater), rating.time)
        return [rating.time, first] if self._model.revise else [rating.time]

    def _timely(self, rating, since):
        settings, alone = self._model.settings, self._model.stands_alone(rating)
        start, end = since - settings.rating_deadline_us, rating.time + settings.grace_us
        return [
            trade
            for trade in self.trades
            if (trade.id, trade.parties) == (rating.transaction, rating.parties)
            and (alone or start <= trade.time <= end)
        ]


class View:
    """Applies moderation to the ratings that have their trade."""

    def __init__(self, model, ratings, traded, known, actions):
        self.model, self._known, trades = model, known, known.trades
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

    @cached_property
    def pages(self):
        return Pages(self)

    def counting(self, seller):
        sound = [
            rating
            for rating in self.traded
            if rating.ratee == seller and self.would_count(rating) and not self.is_held(rating)
        ]
        by_trade = {(rating.rater, rating.transaction): rating for rating in sound}.values()
        by_id = {(rating.rater, rating.id): rating for rating in sound}.values()
        return sorted({*by_trade} & {*by_id}, key=self.model.order_of)

    def domain_of(self, rating):
        trade = self._trade_of(rating)
        return trade and trade.domain

    def suspicions(self, rating):
        """Which of a retraction, a hold and a ban stand against it."""
        found = {self._latest(pair, rating.id, rating.ratee) for pair in _ON_RATINGS}
        found.add(self._latest(("ban", "unban"), rating.rater))
        return found & {"retraction", "hold", "ban"}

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
        return self.model.history.votes[seller] + list(map(self.vote, self.counting(seller)))

    def vote(self, r):
        model = self.model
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
        alone = filter(self.model.stands_alone, ratings)
        return sum(not self._known.serving(rating) for rating in alone)

    def hidden(self, seller, as_of):
        trades = self.sales(seller) + self.own_trades(self.counting(seller))
        trades += self.model.history.trades[seller]
        return hidden_scores(self.votes(seller), self.model.settings, as_of)[0] | {
            "trades": trades,
            "average": self.pages.average(seller),
        }

    def _principal(self, user):
        return min(self._groups.get(user, [user]))

    def _trade_of(self, rating):
        """The earliest version that serves the rating."""

        def order(trade):
            domain = (self.model.key(trade.domain),) if trade.domain else ()
            return trade.time, trade.seller != rating.ratee, domain

        return min(self._known.serving(rating), key=order, default=None)

    def _is_rated(self, rating):
        if self.model.settings.rated == "anyone":
            return True
        bought = (trade := self._trade_of(rating)) and trade.seller != rating.ratee
        return self.model.settings.rated == ("buyers" if bought else "sellers")

    def _moderated(self, rating):
        if (rating.transaction, frozenset(rating.parties)) in self._cancelled:
            return True
        linked = self._principal(rating.rater) == self._principal(rating.ratee)
        return linked or bool(self.suspicions(rating) - {"hold"})
