import orjson
import pytest

from repstream.scores.records import as_json

NESTING = {"seller": "a", "peers": [{"seller": "b"}, {"seller": "c"}]}
NAMES = [{"seller": name, "score": None} for name in ('},{"seller":', "a\nb", "\\", "é")]


@pytest.mark.parametrize("parts", [[], NAMES[:1], NAMES, [*NAMES, NESTING]])
def test_each_part_gets_the_json_it_would_have_alone(parts):
    assert as_json(parts) == [orjson.dumps(part) for part in parts]
