import pytest

from tests.chaos import faults
from tests.chaos.run import EVERYTHING, Run


@pytest.mark.servers
def test_a_short_run_of_faults_is_exact(tmp_path):
    chosen = [faults.freeze, faults.stop_redis, faults.kill, faults.restart_broker]
    checked = Run(tmp_path, seed=1, **EVERYTHING).go([*chosen, faults.fill_redis, faults.terminate])
    assert checked["rejections"] > 100
    assert checked["entries of domains"] > 100
