import pytest

from tests.events.test_decode import GOOD, read


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (b"\0\0\0\0\x2a\x02\x06ann", "Schema Registry's framing (schema 42)"),
        ({"schema": {}, "payload": GOOD}, "a Kafka Connect envelope;"),
        ({"schema": {}, "payload": {"op": "c", "after": GOOD}}, "around a Debezium change"),
        ({"op": "c", "before": None, "after": GOOD}, "a Debezium envelope"),
        ({"specversion": "1.0", "type": "review.created", "data": GOOD}, "a CloudEvents envelope"),
        (
            {"specversion": "1.0", "type": "rating", "id": "1", "data": GOOD},
            "a CloudEvents envelope",
        ),
    ],
)
def test_a_rejection_names_the_framing_and_points_to_the_bridge(event, words):
    (rejection,) = read(event).rejections
    assert rejection.reason == "malformed"
    assert words in rejection.message
    assert "`repstream bridge`" in rejection.message


def test_an_event_that_merely_has_such_fields_is_read():
    assert not read(GOOD | {"specversion": "1.0", "op": "c", "after": 1}).rejections
