"""A table's rows reach the workers as `replay` reads them."""

import pytest

FIRST = """\
order_id,buyer,seller,item_name,rating,date,updated_at,status
1,al,inn,mug,5,2024-03-01,2024-03-01,ok
2,bea,inn,mug,1,2024-03-01,2024-03-01,ok
"""
LATER = """\
1,al,inn,rug,2,2024-03-01,2024-03-01,ok
2,bea,inn,mug,4,2024-03-01,2024-03-04,ok
2,bea,inn,mug,4,2024-03-01,2024-03-04,ok
3,cy,inn,mug,1,2024-03-01,2024-03-01,spam
4,inn,inn,mug,5,2024-03-01,2024-03-01,ok
"""


@pytest.mark.servers
@pytest.mark.slow
def test_a_longer_export_corrects_the_one_published_before(system):
    path, flags = system.folder / "reviews.csv", ["--where", "status=ok"]
    system.start_workers()
    path.write_text(FIRST)
    system.run("publish", path, *flags)
    path.write_text(FIRST + LATER)
    system.run("publish", path, *flags)
    said = system.run("publish", path, *flags, "--watermarks").stderr.splitlines()
    assert said[-1] == (
        "rows: 7 read, 2 counted, 1 combined, 1 replaced, 1 repeated, 1 filtered out, 1 rejected"
    )
    system.wait()
    assert system.export() == system.replay(path, *flags)
    assert system.hidden("inn")["mean"] == 3.75
