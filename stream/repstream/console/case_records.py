"""What has been done about each case, as every moderator sees it."""

from bisect import insort
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from repstream.client.audit import Audit, Offsets
from repstream.insight.review import cases
from repstream.insight.review.cases import Case
from repstream.times import parse_time
from repstream.transport.kafka.topics.decisions import ACTED, Decision

MOST_TOLD = 50  # entries of one history
_LEAVE_IT_OPEN = (ACTED, "reopened")


@dataclass(eq=False)
class Record:
    """One case's decisions, oldest first."""

    decisions: list[Decision] = field(default_factory=list)

    @property
    def latest(self) -> Decision:
        return self.decisions[-1]

    def ended(self) -> Case:
        return cases.ended(self.latest.case or f"d{self.latest.id}", self.latest.evidence)


class Records:
    def __init__(self, audit: Audit) -> None:
        self._audit, self._rewrites, self._taken = audit, audit.rewrites, 0
        self._start_over()

    def catch_up(self) -> None:
        """After each refresh of the audit."""
        if self._rewrites != self._audit.rewrites:
            self._start_over()
        for each in islice(self._audit.decisions.values(), self._taken, None):
            sellers = each.evidence["sellers"]
            record = self._find(each.evidence["kind"], sellers) or Record()
            insort(record.decisions, each, key=lambda decision: parse_time(decision.time))
            self._all[record] = self._all.pop(record, None)
            self._by_id[each.case or f"d{each.id}"] = record
            for seller in sellers:
                self._by_seller[seller].add(record)
        self._taken = len(self._audit.decisions)

    def of(self, case: Case) -> Record | None:
        return self._find(case.kind, [each["seller"] for each in case.sellers])

    def of_seller(self, seller: str) -> Record | None:
        return self._find("seller", [seller])

    def named(self, case_id: str) -> Record | None:
        return self._by_id.get(case_id)

    def newest(self, decided: bool) -> Iterator[Record]:
        """Those that were last decided, or last left open."""
        return (r for r in reversed(self._all) if (r.latest.decision in _LEAVE_IT_OPEN) != decided)

    def shown(self, case: Case) -> dict[str, Any]:
        record = self.of(case)
        past = record.decisions if record else []
        decision = next((each for each in reversed(past) if each.decision != ACTED), None)
        return case.shown() | {
            "state": state(case, record),
            "decision": decision and described(decision),
            "up": bool(case.times_s or case.held),
            "acted": described(past[-1]) if past and past[-1].decision == ACTED else None,
        }

    def history(
        self, sellers: Collection[str], record: Record | None, since: Offsets | None = None
    ) -> list[dict[str, Any]]:
        """The audit's entries on these sellers' ratings and on the case, newest first.

        A ring and its sellers' own cases have the same suspects, and so share their actions.
        """
        past = record.decisions if record else []
        batches = [d.batch for each in self._near(sellers) for d in each.decisions if d.batch]
        entries = self._audit.about(sellers, batches, MOST_TOLD, since or {})
        if since is None:
            entries += self.entries([d for d in past if d.decision != ACTED][-MOST_TOLD:])
        return sorted(entries, key=lambda each: parse_time(each["sent"]), reverse=True)[:MOST_TOLD]

    def entries(self, decisions: Collection[Decision]) -> list[dict[str, Any]]:
        """The audit's entries for these decisions, and for the actions that went with them."""
        batches = [each.batch for each in decisions if each.batch]
        decided = filter(None, (self._audit.entry(each.id, 0, 0) for each in decisions))
        return [*decided, *self._audit.batches(batches)]

    def _find(self, kind: str, sellers: Collection[str]) -> Record | None:
        """A ring stays the same case while it keeps most of the sellers that it had."""
        same = (
            record
            for record in self._near(sellers)
            if (had := record.latest.evidence)["kind"] == kind
            and 2 * len(set(had["sellers"]).intersection(sellers)) > len(had["sellers"])
        )
        return max(same, key=lambda record: parse_time(record.latest.time), default=None)

    def _near(self, sellers: Collection[str]) -> set[Record]:
        return {record for seller in sellers for record in self._by_seller.get(seller, ())}

    def _start_over(self) -> None:
        self._all: dict[Record, None] = {}  # the one that changed last comes last
        self._by_id: dict[str, Record] = {}
        self._by_seller: defaultdict[str, set[Record]] = defaultdict(set)
        self._taken, self._rewrites = 0, self._audit.rewrites


def state(case: Case, record: Record | None) -> str:
    """A case is open until it is decided, and again while it has holds or new evidence."""
    if record is None or record.latest.decision in _LEAVE_IT_OPEN:
        return "open"
    return "open" if case.held or case.has_news(record.latest.evidence) else record.latest.decision


def described(decision: Decision) -> dict[str, Any]:
    return {n: getattr(decision, n) for n in ("decision", "time", "by", "signed_in", "note")}
