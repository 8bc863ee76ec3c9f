"""Warns about rows that somebody will want to leave out with `--where`."""

import re
from collections import Counter
from collections.abc import Sequence

from repstream.files.base.grid import Row, column_of
from repstream.files.base.options import Warn
from repstream.files.cells.numbers import comparable, read_flag
from repstream.files.cells.vocabulary import words
from repstream.files.layouts.layout import Layout

_STATUS = re.compile(r"\b(status|state|curated|moderation|statut|estado|stato|situacao)\b")
_GOOD_IF_TRUE = re.compile(r"(is |comment |review )?(approved|published|visible|active)")
_BAD_IF_TRUE = re.compile(
    r"(is |was |comment |review |order )?"
    r"(spam|deleted|hidden|removed|archived|rejected|refunded|cancell?ed)"
)
_BAD = re.compile(
    r"(wc-|post-)?(spam|trash(ed)?|pending.*|(on.)?hold|(un|dis|not.)(approved|published)|rejected"
    r"|declined|denied|hidden|deleted|removed|blocked|flagged|draft|archived|awaiting.*|fraud.*"
    r"|cancell?ed|refunded|failed|void(ed)?|chargeback|storniert|abgelehnt|annulée?|remboursée?"
    r"|cancelad[oa]|reembolsad[oa]|pendiente|pendente|annullato|rimborsato|geannuleerd)"
)
_MOST_STATUSES = 50


class FilterSurvey:
    """Watches for values that `--where` names in vain, and for statuses that it should name."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._unseen = [set(each.values) for each in layout.conditions]
        self._examples: list[dict[str, None]] = [{} for _ in layout.conditions]
        decided = {each.place for each in layout.conditions}
        self._statuses: dict[int, Counter[str]] = {
            at: Counter()
            for at in layout.unused
            if at not in decided and _is_status(words(layout.column_name(at)))
        }

    def see(self, every: Sequence[Row], wanted: Sequence[Row]) -> None:
        for condition, unseen, examples in zip(
            self._layout.conditions, self._unseen, self._examples, strict=True
        ):
            cells = dict.fromkeys(column_of(every, condition.place))
            unseen.difference_update(map(comparable, cells))
            if len(examples) < 5:
                examples.update(cells)
        for at, seen in list(self._statuses.items()):
            seen.update(map(comparable, column_of(wanted, at)))
            if len(seen) > _MOST_STATUSES:
                del self._statuses[at]

    def misses(self) -> list[str]:
        """A line for each condition that names a value which no row has."""
        lines = []
        for each, unseen, examples in zip(
            self._layout.conditions, self._unseen, self._examples, strict=True
        ):
            whole = max(each.values, key=len)
            if whole in unseen and (absent := sorted(unseen - {whole} if "," in whole else unseen)):
                column = self._layout.column_name(each.place)[:40]
                lines.append(
                    f"no row has {_quoted(absent, ' or ')} in {column!r}, "
                    f"which holds values like {_quoted(list(examples), ', ')}"
                )
        return lines

    def warn(self, warn: Warn) -> None:
        for line in self.misses():
            warn(line)
        for at, seen in self._statuses.items():
            name = self._layout.column_name(at)
            if not (bad := sorted(value for value in seen if _is_bad(words(name), value))):
                continue
            good = [value for value in seen if value not in bad]
            one = len(good) == 1 and good[0]
            flag = self._layout.where_flag(at, *(("=", good) if one else ("!=", bad)))
            warn(
                f"{sum(seen[value] for value in bad):,} of {seen.total():,} rows have "
                f"{_quoted(bad, ' or ')} in {name[:40]!r}, and they count"
                + (f"; to leave them out, give {flag}" if good else "")
            )


def _is_status(name: str) -> bool:
    return bool(
        _STATUS.search(name) or _GOOD_IF_TRUE.fullmatch(name) or _BAD_IF_TRUE.fullmatch(name)
    )


def _is_bad(name: str, value: str) -> bool:
    if (flag := read_flag(value)) is not None:
        return bool((_BAD_IF_TRUE if flag else _GOOD_IF_TRUE).fullmatch(name))
    return bool(_BAD.fullmatch(value))


def _quoted(values: Sequence[str], between: str) -> str:
    return between.join(repr(value[:40]) for value in values[:5])
