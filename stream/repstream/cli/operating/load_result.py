"""The result of `repstream load`: as lines, as one record, and as a page of plots."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from repstream.cli.shared.output import print_fields, print_rows, terminal_safe
from repstream.cli.shared.progress import note
from repstream.cli.shared.reading import counted, warn
from repstream.lab.page import Page
from repstream.loadtest.checking import Comparison
from repstream.loadtest.figures import Figures
from repstream.loadtest.running import Counts, Run

DELAY_NAMES = {
    "median": "median",
    "p95": "95th percentile",
    "p99": "99th percentile",
    "worst": "worst",
}
_PLOTS = (  # a caption, the unit, and each curve's label
    ("Rate.", "events a second", {"sent": "into Kafka", "shown": "into Redis"}),
    ("Lag: events that Kafka had and Redis did not show yet.", "events", {"lag": "lag"}),
    (
        "Delay until Redis showed an event, by the time it was due to be sent.",
        "seconds",
        DELAY_NAMES,
    ),
)
_SENDING_BEHIND_S = 1.0


@dataclass(frozen=True)
class Result:
    run: Run
    figures: Figures | None
    counts: Counts  # what the run has added
    late: int
    comparisons: list[Comparison]
    baseline: dict[str, float]

    def show(self, args: argparse.Namespace) -> None:
        figures, timings = self.figures, self.run.timings
        if self.run.interrupted:
            sent = counted(timings.events, "event")
            note(f"interrupted after {sent}, of which {timings.unseen:,} are not in Redis yet")
        if figures is None:
            return
        if (args.rate or args.speed) and figures.send_delay_worst_s > _SENDING_BEHIND_S:
            warn(
                f"sending fell up to {figures.send_delay_worst_s:.1f} s behind the plan, and the "
                "delays include that; more --processes may help, unless Kafka is the limit"
            )
        if args.format == "table":
            print_fields(self._lines(figures, args.warm_up))
        else:
            print_rows([self._record(figures)], args.format)
        if args.report:
            self._page(figures, args.warm_up).write(args.report)
            note(terminal_safe(f"wrote {args.report}"))

    def _record(self, figures: Figures) -> dict[str, object]:
        released = asdict(figures)
        p95_s = released.pop("delay_p95_s")
        return {
            **released,
            "late": self.late,
            **self._checked("seller"),
            "delay_p95_s": p95_s,
            "counted": self.counts.counted,
            "waiting": self.counts.waiting,
            "rejected": self.counts.rejected.total(),
            "sent": self.run.timings.events,
            "interrupted": self.run.interrupted,
            **self._checked("item"),
        }

    def _checked(self, kind: str) -> dict[str, int | None]:
        found = next((each for each in self.comparisons if each.kind == kind), None)
        return {
            f"{kind}s_checked": found.checked if found else None,
            f"{kind}s_different": len(found.different) if found else None,
        }

    def _lines(self, figures: Figures, warm_up_s: float) -> Iterator[tuple[str, str]]:
        after = f", after a warm-up of {warm_up_s:g} s" if warm_up_s else ""
        yield "events", f"{figures.events:,} in {figures.seconds:,.2f} s{after}"
        yield "sent", f"{figures.sent_per_second:,.0f} events/s"
        yield "throughput", f"{figures.throughput:,.0f} events/s into Redis"
        yield (
            "lag",
            f"{figures.lag_peak:,} events at most, {figures.lag_at_end:,} when sending ended",
        )
        delays = {label: getattr(figures, f"delay_{name}_s") for name, label in DELAY_NAMES.items()}
        yield "delay", ", ".join(f"{label} {delay_s:.3f} s" for label, delay_s in delays.items())
        if self.counts.counted is not None:
            yield "counted", counted(self.counts.counted, "rating")
        yield "waiting", f"{counted(self.counts.waiting, 'rating')} without a transaction"
        reasons = [f"{reason} {count:,}" for reason, count in self.counts.rejected.most_common()]
        yield "rejected", ", ".join(reasons) or "none"
        if changes := [
            f"{name} {getattr(figures, name) / then - 1:+.0%}"
            for name, then in self.baseline.items()
            if then
        ]:
            yield "baseline", ", ".join(changes)
        for each in self.comparisons:
            yield "check", str(each)

    def _page(self, figures: Figures, warm_up_s: float) -> Page:
        page, curves = Page("Load test"), self.run.timings.over_time()
        page.table(
            [{"figure": name, "value": text} for name, text in self._lines(figures, warm_up_s)]
        )
        for caption, unit, labels in _PLOTS:
            shaded = " The warm-up is shaded." if warm_up_s else ""
            with page.plot(caption + shaded, height=2.6) as figure:
                axes = figure.subplots()
                for name, label in labels.items():
                    axes.plot(curves["time"], curves[name], ".-", markersize=3, label=label)
                axes.axvspan(0, warm_up_s, color="#eeeeee", zorder=0)
                axes.set(
                    xlabel="seconds since the start", ylabel=unit, xlim=(0, None), ylim=(0, None)
                )
                figure.legend(loc="outside upper left", ncols=len(labels))
        return page
