"""A run's figures, from what the broker confirmed and what Redis showed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from repstream.encoding import decode_text
from repstream.errors import UsageError
from repstream.loadtest.sending import Delivery, Seconds

DELAYS = {"median": 0.5, "p95": 0.95, "p99": 0.99, "worst": 1.0}
_COMPARED = ("throughput", "delay_median_s", "delay_p95_s", "delay_p99_s")
_DELAY_SLACK_S = 0.05  # delays are measured no finer than this
_POINTS = 120
_LEAST_STEP_S = 0.25  # workers write in rounds, so a shorter step would show only those


@dataclass(frozen=True)
class Figures:
    events: int
    seconds: float  # until the last event was in Redis
    sent_per_second: float
    throughput: float  # events a second, into Redis
    lag_peak: int  # events that Kafka had confirmed and Redis did not show yet
    lag_at_end: int  # the same, when the last was confirmed
    delay_median_s: float  # from the planned send time until Redis showed the event
    delay_p99_s: float
    delay_worst_s: float
    send_delay_worst_s: float  # from the planned send time until Kafka confirmed the event
    delay_p95_s: float


class Timings:
    """When each event was planned, confirmed and shown."""

    def __init__(self, deliveries: Sequence[Delivery], shown_s: Seconds) -> None:
        """`shown_s` has a time for each event of `deliveries`: infinity if it never showed."""
        self._planned_s = np.concatenate([[], *(each.planned_s for each in deliveries)])
        sizes = np.array([len(each.planned_s) for each in deliveries], np.int64)
        self._confirmed_s = np.repeat([each.confirmed_s for each in deliveries], sizes)
        self._shown_s = shown_s
        self._confirmations_s, self._showings_s = np.sort(self._confirmed_s), np.sort(shown_s)
        self.events, self.unseen = len(shown_s), int(np.isinf(shown_s).sum())

    def figures(self, warm_up_s: float = 0.0) -> Figures | None:
        """None if no event that was planned after the warm-up has shown."""
        measured = (self._planned_s >= warm_up_s) & np.isfinite(self._shown_s)
        if not measured.any():
            return None
        planned_s, shown_s = self._planned_s[measured], self._shown_s[measured]
        # A rate counts all that passed after the warm-up, or a backlog would seem to slow it.
        confirmed_s = self._confirmations_s[self._confirmations_s > warm_up_s]
        shown = np.count_nonzero(self._shown_s > warm_up_s) - self.unseen
        seconds, lags = float(shown_s.max()) - warm_up_s, self._lags(np.unique(confirmed_s))
        delays_s = _quantiles(shown_s - planned_s)
        return Figures(
            events=len(shown_s),
            seconds=round(seconds, 3),
            sent_per_second=round(len(confirmed_s) / (float(confirmed_s[-1]) - warm_up_s), 1),
            throughput=round(int(shown) / seconds, 1),
            lag_peak=int(lags.max()),
            lag_at_end=int(lags[-1]),
            send_delay_worst_s=round(float((self._confirmed_s[measured] - planned_s).max()), 3),
            **{f"delay_{name}_s": round(each, 3) for name, each in delays_s.items()},
        )

    def over_time(self) -> dict[str, Seconds]:
        """Rates, lag and delays in even steps. `time` is the end of each step."""
        seen = np.isfinite(self._shown_s)
        end_s = max(self._confirmations_s[-1], self._shown_s[seen].max(initial=0))
        edges_s = np.linspace(0, end_s, 1 + int(np.clip(end_s / _LEAST_STEP_S, 1, _POINTS)))
        order = np.argsort(self._planned_s[seen])
        cuts = self._planned_s[seen][order].searchsorted(edges_s[1:-1])
        delays_s = list(
            map(_quantiles, np.split((self._shown_s - self._planned_s)[seen][order], cuts))
        )
        return {
            "time": edges_s[1:],
            "sent": np.histogram(self._confirmed_s, edges_s)[0] / edges_s[1],
            "shown": np.histogram(self._shown_s[seen], edges_s)[0] / edges_s[1],
            "lag": self._lags(edges_s[1:]),
            **{name: np.array([each[name] for each in delays_s]) for name in DELAYS},
        }

    def _lags(self, times_s: Seconds) -> Any:
        confirmed = self._confirmations_s.searchsorted(times_s, "right")
        return np.maximum(0, confirmed - self._showings_s.searchsorted(times_s, "right"))


def _quantiles(delays_s: Seconds) -> dict[str, float]:
    """Delays that some event really had, rather than a mean of two."""
    if not len(delays_s):
        return dict.fromkeys(DELAYS, np.nan)
    found = np.quantile(delays_s, [*DELAYS.values()], method="inverted_cdf")
    return dict(zip(DELAYS, found.tolist(), strict=True))


def read_baseline(path: Path) -> dict[str, float]:
    """The figures to compare, from the last line of an earlier run's `--format jsonl`."""
    try:
        run = orjson.loads(decode_text(path.read_bytes()).strip().rpartition("\n")[2])
        baseline = {name: float(run[name]) for name in _COMPARED if name in run}
        if baseline["throughput"] > 0:
            return baseline
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError):
        pass
    raise UsageError(f"{path} is no baseline; that is what `load --format jsonl` prints")


def regressions(figures: Figures, baseline: Mapping[str, float], tolerance: float) -> Iterator[str]:
    for name, then in baseline.items():
        now = getattr(figures, name)
        if (
            now < then * (1 - tolerance)
            if name == "throughput"
            else now > then * (1 + tolerance) + _DELAY_SLACK_S
        ):
            yield f"{name} is {now:,}, past --tolerance of the baseline's {then:,}"
