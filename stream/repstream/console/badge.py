"""A public score as a small picture. It holds no text that a user wrote."""

_LABEL_WIDTH, _LETTER_WIDTH, _PADDING = 72, 6.6, 14
_COLOURS = ((0.9, "#1a7f4b"), (0.7, "#8a6100"), (0.0, "#b3372c"))


def badge(score: float | None, ratings_at_least: int, stars: float | None = None) -> str:
    text, colour = "no score yet", "#66707c"
    if score is not None:
        figure = f"{score:.0%}" if stars is None else f"★ {stars:.1f}"
        text = f"{figure} · {ratings_at_least:,}+ ratings"
        colour = next((each for least, each in _COLOURS if round(score, 2) >= least), colour)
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
