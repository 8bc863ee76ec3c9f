"""A run's figures, from what the broker confirmed and what Redis showed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repstream.loadtest.sending import Delivery, Seconds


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


def figures_of(deliveries: Sequence[Delivery], shown_s: Seconds) -> Figures:
    """`shown_s` has a time for each event of `deliveries`, in their order."""
    delays_s = shown_s - np.concatenate([each.planned_s for each in deliveries])
    # Delays that some event really had, rather than a mean of two.
    median_s, p99_s, worst_s = np.quantile(delays_s, [0.5, 0.99, 1], method="inverted_cdf")
    in_order = sorted(deliveries, key=lambda each: each.confirmed_s)
    confirmed_s = np.array([each.confirmed_s for each in in_order])
    confirmed = np.cumsum([len(each.planned_s) for each in in_order])
    lags = np.maximum(0, confirmed - np.sort(shown_s).searchsorted(confirmed_s, "right"))
    events, seconds = len(shown_s), float(shown_s.max())
    return Figures(
        events=events,
        seconds=round(seconds, 3),
        sent_per_second=round(events / float(confirmed_s[-1]), 1),
        throughput=round(events / seconds, 1),
        lag_peak=int(lags.max()),
        lag_at_end=int(lags[-1]),
        delay_median_s=round(float(median_s), 3),
        delay_p99_s=round(float(p99_s), 3),
        delay_worst_s=round(float(worst_s), 3),
        send_delay_worst_s=round(
            max(each.confirmed_s - float(each.planned_s[0]) for each in deliveries), 3
        ),
    )
