from repstream.config import make_settings
from repstream.files import read_records
from repstream.files.base import grid
from repstream.files.formats import opening
from tests.support.exports import save


def test_progress_moves_while_a_table_is_checked_and_never_goes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_BYTES", 2000)
    monkeypatch.setattr(grid, "_BATCH_ROWS", 50)
    rows = "".join(f"buyer-{n},shop,5,2024-03-01\n" for n in range(1000))
    table = save(tmp_path, "buyer,seller,rating,time\n" + rows)
    log = save(tmp_path, '{"type":"watermark","time":"2024-03-01"}\n', "log")
    shares = []
    records = read_records(
        [table, log], make_settings(), report=lambda n, of: shares.append(n / of)
    )
    next(records)
    assert len(set(shares)) > 10
    list(records)
    assert (shares, shares[-1]) == (sorted(shares), 1)
