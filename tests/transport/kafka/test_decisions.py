import pytest

from repstream.transport.kafka.topics.decisions import Decision, Decisions, without_names

STORED = (
    b'{"id":"d1","decision":"dismissed","time":"2024-03-01T12:00:00Z","by":"kim","signed_in":true,'
    b'"note":"ann runs both","evidence":{"kind":"ring","sellers":["a","b"],"alerts":["ring"],'
    b'"ratings":40,"latest_s":100},"version":1}'
)


@pytest.mark.parametrize(
    ("note", "left"),
    [
        ("ann, annie and joann", "[erased], annie and joann"),
        ('(ann) is "Ann Lee\'s" friend: ann.', '([erased]) is "[erased]\'s" friend: [erased].'),
        ("mail a@b.example!", "mail [erased]!"),
        ("[erased] stays", "[erased] stays"),
    ],
)
def test_an_id_leaves_a_note_where_it_stands_as_whole_words(note, left):
    assert without_names(note, {"ann", "Ann Lee", "a@b.example", "erased"}) == left


def test_version_1_is_read_and_an_erasure_spares_whoever_came_back_later():
    stored = Decisions()
    for key, value in (("d1", STORED), ("x", b"not ours"), ("y", b'{"version":1}')):
        stored._take(key, value)
    assert list(stored.by_id) == ["d1"]
    assert stored.changes({"a": 99_000_000, "bob": 200_000_000}) == {}
    left = stored.changes({"a": 100_000_000, "ann": 100_000_000})["d1"]
    assert isinstance(left, Decision)
    assert (left.evidence["sellers"], left.note) == (["b"], "[erased] runs both")
    assert stored.changes({"a": 100_000_000, "b": 100_000_000}) == {"d1": None}
