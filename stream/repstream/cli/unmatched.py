"""What the commands say of moderation that names nothing."""

from repstream.times import format_duration


def unmatched_actions(count: int, history_us: int) -> str:
    actions = "1 action names" if count == 1 else f"{count:,} actions name"
    return f"{actions} no known rating, transaction or user{may_have_left(history_us)}"


def may_have_left(history_us: int) -> str:
    if not history_us:
        return ""
    return f"; a rating older than history ({format_duration(history_us)}) can no longer be changed"
