"""One shard: messages in, messages and rejections out. It knows no clock, socket or file.

What it holds for closed ticks depends only on which events have arrived, never on their order.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import closing
from repstream.engine.counting.action_log import ActionLog
from repstream.engine.counting.erasure import Erasures
from repstream.engine.counting.join import Join
from repstream.engine.keys import Secret
from repstream.engine.layout import CLOSED, NONE
from repstream.engine.routing.clock import Clock
from repstream.engine.routing.merging import Answers, Outgoing
from repstream.engine.routing.messages import Batch, ItemSums, Message, Replies
from repstream.engine.rules import rules_of
from repstream.engine.scoring import public_score
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.scoring.fold import fold_sellers
from repstream.engine.scoring.hidden_score import HiddenScore
from repstream.engine.scoring.live import LiveView
from repstream.engine.scoring.retention import Retention
from repstream.engine.scoring.savings import SavingsExchange
from repstream.engine.scoring.standings import StandingExchange
from repstream.engine.storage import redo
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.tables import TickQueue
from repstream.engine.summary.summaries import Summaries
from repstream.events.rejections import Rejection
from repstream.native.compiled import Array, Ints
from repstream.settings import Settings

_SELLER_TICKS_PER_STEP = 2_000_000  # bounds one step, so that a worker stays responsive


@dataclass
class Output:
    """All of it must be delivered before a checkpoint that no longer leads to it."""

    answers: list[Outgoing] = field(default_factory=list)  # `addressed` makes messages of them
    rejections: list[Rejection] = field(default_factory=list)
    erased_sellers: list[str] = field(default_factory=list)


class Shard:
    """The state of the users whose keys fall to one shard.

    Give it messages with `take`, close ticks with `advance`, and deliver what `drain` gives.
    Nothing here blocks. `take` raises RepstreamError once the shard is full.
    """

    def __init__(self, number: int, settings: Settings) -> None:
        self.number, self.settings = number, settings
        self.rules, self.secret = rules_of(settings), Secret(settings.secret)
        self.closed = NONE
        self.moves_public = True  # a study of hidden scores alone may spare itself that work
        self.rejected: Counter[str] = Counter()
        self.facts = facts = Facts(self.rules, settings)
        self.clock = Clock(settings.tick_us)
        self.rating_queue, self.trade_queue = TickQueue(np.int32), TickQueue(np.int32)
        self.join = Join(facts, self.clock, self.rules, settings)
        self.exchange = StandingExchange(facts, self.rules, self.clock, number, settings.shards)
        self.savings = SavingsExchange(facts, self.rules, number, settings.shards)
        self.imported_notes = TickQueue(layout.NOTE)
        self.big_sellers = big = BigSellers(facts, self.rules)
        self.summaries = Summaries(facts, self.rules, big, settings)
        self.erasures = Erasures(facts, self.join, self.summaries)
        self.actions = ActionLog(facts, self.erasures, self.secret, settings.tick_us)
        self.hidden_score = HiddenScore(facts, self.rules, big, settings)
        queues = self.rating_queue, self.trade_queue
        self.live = LiveView(facts, self.rules, big, self.actions, queues)
        self.retention = Retention(facts, self.rules, settings)
        self._output = Output()
        self._file_batches = 0  # they have no offsets to show that the state has moved
        self._shared_version = NONE

    def take(self, message: Message) -> None:
        if isinstance(message, Batch):
            self._take_batch(message)
        elif isinstance(message, Replies):
            self.savings.receive(message)
            self._settle()
        elif isinstance(message, ItemSums):
            self.summaries.home.receive(message)
        else:
            self.exchange.receive(message, self.closed)
        for standings in self.exchange.due_previews():
            self.live.preview(standings.rows, standings.purses, self.closed)

    def seal(self, tick: int) -> None:
        """Declare that all events up to `tick` have arrived. Files have no clock to say so."""
        self.clock.sealed = max(self.clock.sealed, tick)

    def advance(self) -> bool:
        """Close one busy tick, or a run of idle ones. False if nothing can close yet."""
        tick = self.closed + 1
        if tick > self.clock.sealed:
            return False
        if tick >= self.retention.next_tick:
            self.retention.skip_empty_steps(self.actions.saved)
        if self.rating_queue.first_tick > tick and (busy := self._next_busy_tick()) > tick:
            self._idle(min(busy - 1, self.clock.sealed))
            return True
        if tick > self.exchange.answered:
            self._deliver_own()
            if self.savings.awaited:  # this tick's stakes rest on what the last one earned
                return False
            self._answer(tick)
        self._deliver_own()
        if self.exchange.awaits_any(self.rating_queue.peek(tick), tick):
            return False
        self._close(tick)
        return True

    def preview(self) -> None:
        """Tell the shards of open ratings the standings at hand, for provisional scores."""
        self.exchange.preview(self.closed)
        self._deliver_own()

    def share_items(self) -> bool:
        """Tell the items' homes what has changed. False, with nothing done, while a tick can close.

        With every sealed tick closed, the state depends only on how far the log has been read. So
        any two workers that have held this shard agree on which of their sums are the later.
        """
        if not self.settings.items or self.closed < self.clock.sealed:
            return not self.settings.items
        read = sum(progress.offset for progress in self.clock.sources.values())
        version = read + self._file_batches + self.closed + 2
        if version != self._shared_version:
            self._shared_version = version
            self.live.refresh(self.closed)
            self._send(self.summaries.item_messages((self.number, self.closed, version)))
        return True

    def drain(self) -> Output:
        self._deliver_own()
        output, self._output = self._output, Output()
        return output

    def _next_busy_tick(self) -> int:
        queues = self.rating_queue, self.trade_queue, self.exchange.notes, self.savings.owed
        first = min(queue.first_tick for queue in queues)
        return min(first, self.actions.first_tick, self.retention.next_tick)

    def _answer(self, tick: int) -> None:
        if self.rules.earned:
            # Replies for earlier ticks may have come since these users were erased.
            self.facts.savings.data[self.erasures.due_in(tick)] = 0
            self.savings.expect(self.exchange.notes.peek(tick), tick)
        self.exchange.answer(tick)

    def _settle(self) -> None:
        if self.savings.settled < self.closed and self.savings.settle():
            self.exchange.preview_afresh()

    def _take_batch(self, batch: Batch) -> None:
        clock, source = self.clock, batch.source
        self.rejected.update(why for at, why in batch.rejected if clock.is_new(source, at))
        if len(batch.ratings) or len(batch.trades):
            self._take_events(batch)
        if len(batch.notes):
            self.exchange.note(batch.notes, clock.ticks(source, batch.notes), self.closed)
        if len(batch.imported_notes):
            due = self._still_open(clock.ticks(source, batch.imported_notes))
            self.imported_notes.add(due[due != NONE], batch.imported_notes[due != NONE])
        if len(batch.actions):
            due = self._still_open(clock.ticks(source, batch.actions))
            if self.settings.history_us:
                self._reject(self.retention.refuse_lapsed(batch, due, self.number))
            news = set(self.actions.take(batch.actions, batch.untils_us, due, self.closed).tolist())
            self._forget([name for at, name in batch.erased_names if at in news])
            self.live.actions_changed = self.live.actions_changed or bool(news)
        clock.pass_over(batch)
        self._file_batches += batch.partition is None

    def _take_events(self, batch: Batch) -> None:
        facts, source, first_new = self.facts, batch.source, self.facts.ratings.size
        own_ticks = self.clock.ticks(source, batch.ratings)
        due = self._still_open(own_ticks), self._still_open(self.clock.ticks(source, batch.trades))
        if self.settings.history_us:
            self._reject(self.retention.refuse_too_old(batch, *due))
        number = self.clock.progress(source).number
        rows, trades = facts.admit(batch, number, due, not self.rules.require_transaction)
        facts.ratings.data["flags"][rows[(due[0] != own_ticks) & (rows != NONE)]] |= layout.UNASKED
        news = _queued(self.rating_queue, due[0], rows), _queued(self.trade_queue, due[1], trades)
        is_new = rows > np.maximum.accumulate(np.concatenate(([first_new - 1], rows)))[:-1]
        sizes = batch.ratings["original_size"]
        self.join.originals.add(batch.originals.tobytes(), sizes, rows, is_new)
        if self.rules.earned and len(rows):
            self.savings.owe(batch.ratings, own_ticks, self.closed)
        self.erasures.admit(*news, self.closed)
        self.actions.moderation.admit(rows[is_new], news[1], self.closed)

    def _let_go(self, tick: int) -> None:
        """Before this tick closes, what has grown too old leaves."""
        old = self.retention.old_ratings(tick)
        self.actions.note_matches()
        self.join.give_up_on(old, self.retention.why)
        self.summaries.let_go(old, int(self.retention.horizon_us(tick)), tick - 1)
        numbers = self.retention.let_go(old, tick)
        self.rating_queue.renumber(numbers.ratings)
        self.trade_queue.renumber(numbers.trades)
        self.join.renumber(numbers.ratings)
        self.erasures.renumber(numbers.users)
        self.actions.moderation.links.renumber(numbers.users)
        self.actions.let_go(int(self.retention.trade_horizon_us(tick)), self.closed)
        self.big_sellers.clear()
        self.live.clear()

    def _still_open(self, due: Ints) -> Ints:
        """Only a partition added to a running topic can bring events for a closed tick."""
        return np.where(due == NONE, NONE, np.maximum(due, self.closed + 1))

    def _forget(self, names: list[str]) -> None:
        users = self.facts.find_users(self.secret.keys_of(names)).tolist()
        sellers = self.facts.users.data["seller"]
        self._output.erased_sellers += [
            name for name, user in zip(names, users, strict=True) if sellers[user] != NONE
        ]

    def _deliver_own(self) -> None:
        if outbox := self.savings.outbox + self.exchange.outbox:
            self.savings.outbox, self.exchange.outbox = [], []
            self._send(outbox)

    def _send(self, outgoing: Iterable[Outgoing]) -> None:
        for each in outgoing:
            if isinstance(each, Answers):
                if own := each.take(self.number):
                    self.take(own)
                if np.count_nonzero(each.receivers):
                    self._output.answers.append(each)
            elif each[0] == self.number:
                self.take(each[1])
            else:
                self._output.answers.append(each)

    def _idle(self, last: int) -> None:
        first = self.closed + 1
        if self.facts.folds.rows["ratings"][:, CLOSED].any():
            span = 1 if self.hidden_score.moves_with_time else _SELLER_TICKS_PER_STEP
            last = min(last, first + (span - 1) // self.facts.sellers.size)
            nothing = np.empty(0, np.int64)
            self.hidden_score.update(nothing, nothing, last)
        self._finish(first, last)

    def _close(self, tick: int) -> None:
        facts, rules = self.facts, self.rules
        if tick >= self.retention.next_tick:
            self._let_go(tick)
        rows = closing.close_ratings(facts.arrays, self.rating_queue.pop(tick), tick)
        notes, imported_notes = self.exchange.notes.pop(tick), self.imported_notes.pop(tick)
        trades = self.trade_queue.pop(tick).astype(np.int64)
        trades = trades[facts.trades.data["tick"][trades] == tick]  # see `close_ratings`
        if self.settings.history_us:
            notes, imported_notes = self.retention.close(tick, rows, trades, notes, imported_notes)
        if len(rows):
            self.exchange.stamp(rows, tick)
        facts.flag_taken_out(self.actions.close(tick), tick - 1)
        if len(trades):
            closing.close_trades(facts.arrays, rules, trades, tick)
            closing.count_sales(facts.arrays, trades, tick, 1)
        if not rules.require_transaction:
            self._trade_by_rating(rows, notes, tick)
        elif rules.allow_imported:
            self._trade_by_rating(rows[facts.imported(rows)], imported_notes, tick)
        had_waited = len(self.join.waiting)
        ready = self.join.close(tick, rows)
        if had_waited:
            redo.note_joined(facts.arrays, ready, tick)
        last_scores = self.savings.last_scores(rows, tick) if rules.earned else None
        touched = fold_sellers(facts, rules, self.big_sellers, ready, tick, CLOSED, closing=True)
        if last_scores is not None:
            self.savings.reply(rows, last_scores, tick)
        if facts.follows.size:
            public_score.count_arrivals(facts.arrays, facts.follows.data, ready, tick)
        self.hidden_score.update(touched, trades, tick)
        self._finish(tick, tick)

    def _trade_by_rating(self, rows: Ints, notes: Array, tick: int) -> None:
        facts = self.facts
        if len(self.erasures.table):
            parties = facts.find_users(notes["rater"]), facts.find_users(notes["ratee"])
            erased = self.erasures.covers(parties, notes["time_us"], tick)
            # Notes are not kept, so a repeat from before a reset could not be told from news.
            reset_us = self.erasures.reset_ticks(parties[0], tick) * self.rules.tick_us
            notes = notes[~erased & (notes["time_us"] >= reset_us)]
        raters = facts.intern_users(notes["rater"])
        closing.meet(facts.arrays, raters, notes["ratee"].copy())
        closing.meet_raters(facts.arrays, rows)

    def _finish(self, first: int, last: int) -> None:
        facts, key = self.facts, self.secret.draw_key
        tables = facts.all_folds, facts.follows.data, facts.trails.data
        if self.moves_public:
            public_score.move_public(facts.arrays, self.rules, *tables, key, (first, last))
        self.closed = last
        self._settle()
        self.exchange.forget(last)
        self.join.expire(last)
        self.erasures.finish_due(last)
        self._reject(self.join.rejections)
        self.join.rejections = []

    def _reject(self, rejections: list[Rejection]) -> None:
        if rejections:
            self.rejected.update(each.reason.value for each in rejections)
            self._output.rejections += rejections


def _queued(queue: TickQueue, ticks: Ints, rows: Ints) -> Ints:
    """Queue the rows that are news, and give them."""
    if len(rows):
        ticks, rows = ticks[is_news := rows != NONE], rows[is_news]
        queue.add(ticks, rows.astype(np.int32))
    return rows
