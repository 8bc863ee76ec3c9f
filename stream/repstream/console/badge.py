"""A seller's standing as a small picture. It holds no text that a user wrote."""

from repstream.settings.kinds import Scale
from repstream.shapes import PublicScore, Summary

_LABEL_WIDTH, _LETTER_WIDTH, _PADDING = 72, 6.6, 14
_GREEN, _AMBER, _RED, _GREY = "#1a7f4b", "#8a6100", "#b3372c", "#66707c"
_GOOD_AND_FAIR_SHARE = 0.9, 0.7
_GOOD_AND_FAIR_STARS = 0.75, 0.5  # of the way up the scale: 4 and 3 on 1..5


def badge(summary: Summary | None, public: PublicScore | None, scale: Scale, is_sum: bool) -> str:
    """From the summary where there is one. The colour follows the figure as it is shown."""
    if summary and (average := summary["average"]) is not None:
        count = f"{summary['count']:,} rating{'' if summary['count'] == 1 else 's'}"
        return _picture(*_stars(average, scale), count)
    if summary or not public or (score := public["score"]) is None:
        return _picture("no score yet", _GREY)
    count = f"{public['ratings_at_least']:,}+ ratings"
    if (stars := public.get("stars")) is not None:
        return _picture(*_stars(stars, scale), count)
    if is_sum:
        return _picture(f"{score:,.1f} points", _GREY, count)
    return _picture(f"{score:.0%}", _colour(round(score, 2), *_GOOD_AND_FAIR_SHARE), count)


def _stars(stars: float, scale: Scale) -> tuple[str, str]:
    share = (round(stars, 1) - scale.low) / (scale.high - scale.low)
    return f"★ {stars:.1f}", _colour(share, *_GOOD_AND_FAIR_STARS)


def _colour(share: float, good: float, fair: float) -> str:
    return _GREEN if share >= good else _AMBER if share >= fair else _RED


def _picture(figure: str, colour: str, *more: str) -> str:
    text = " · ".join([figure, *more])
    width = round(len(text) * _LETTER_WIDTH) + _PADDING
    whole = _LABEL_WIDTH + width
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{whole}" height="20" role="img" '
        f'aria-label="reputation: {text}">'
        f'<rect width="{whole}" height="20" rx="3" fill="{colour}"/>'
        f'<path d="M3 0H{_LABEL_WIDTH}V20H3Q0 20 0 17V3Q0 0 3 0" fill="#39424e"/>'
        '<g fill="#fff" font-family="Verdana,DejaVu Sans,sans-serif" font-size="11" '
        f'text-anchor="middle"><text x="{_LABEL_WIDTH / 2}" y="14">reputation</text>'
        f'<text x="{_LABEL_WIDTH + width / 2}" y="14">{text}</text></g></svg>'
    )
