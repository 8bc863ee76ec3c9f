import pytest

from tests.support.system import data_file

pytestmark = pytest.mark.servers

FILES = {
    "bitcoin-otc.csv": ("-10..10", ["--columns=rater,ratee,value,time"], 5858),
    "ciaodvd-ratings.txt": (
        "1..5",
        ["--columns=rater,ratee,_,_,value,time", "--separate-ids"],
        16121,
    ),
    "olist-sample.csv": ("1..5", [], None),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("otc" not in name)) for name in FILES]
)
def test_two_workers_export_what_replay_prints(system, name):
    path, (scale, flags, sellers) = data_file(name), FILES[name]
    system.settings["scale"] = scale
    workers = system.start_workers(2)
    system.run("publish", path, *flags, "--watermarks")
    expected = system.replay(path, *flags)
    status = system.wait()
    assert system.export() == expected
    assert status["sellers"] == len(expected.splitlines()) == (sellers or status["sellers"]) > 10
    assert system.topics()["ratings"] == 4
    for worker in workers:
        assert "6 input partitions" in worker.log.read_text().splitlines()[-1]
