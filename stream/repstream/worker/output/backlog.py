"""Spaces a shard's writes while it works off a backlog, where anything written is soon outdated."""

_HIDDEN_EVERY_S = 10.0
_TICK_EVERY_S = 30.0
_REST_PER_WORK, _LONGEST_REST_S = 10, 120.0


class BacklogPace:
    """Times are seconds on one steady clock. A pass is a write of all the changed sellers."""

    def __init__(self, now: float) -> None:
        self._tick_at = self._written_at = self._pass_began_at = now
        self._rest_s = 0.0

    def tick_is_due(self, now: float) -> bool:
        return self._has_rested(now) and now - self._tick_at > _TICK_EVERY_S

    def hidden_is_due(self, now: float) -> bool:
        return self._has_rested(now) and now - self._written_at > _HIDDEN_EVERY_S

    def took_tick(self, now: float) -> None:
        self._tick_at = now

    def began_pass(self, now: float) -> None:
        self._pass_began_at = now

    def wrote(self, now: float) -> None:
        self._written_at = now
        self._rest_s = min(_REST_PER_WORK * (now - self._pass_began_at), _LONGEST_REST_S)

    def caught_up(self, now: float) -> None:
        self._written_at, self._rest_s = now, 0.0

    def _has_rested(self, now: float) -> bool:
        return now - self._written_at > self._rest_s
