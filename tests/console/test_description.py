import subprocess
import sys

import pytest

from tests.support.console import WRITE

pytestmark = [pytest.mark.servers, pytest.mark.slow]

# Half the ids are a real seller's, so that full answers are checked too. A schema counts an id's
# letters where the limit is in bytes, and cannot tell 1.0 from 1: such requests may get a 422.
# Nor does it know the names that have tokens of their own, which get a 403.
CONFIG = """
[dictionaries.sellers]
values = ["shop", "newcomer"]
[parameters]
"path.seller" = { dictionary = "sellers", probability = 0.5 }
[checks]
positive_data_acceptance.expected-statuses = ["2xx", "404", "422"]
[[operations]]
include-path = ["/v1/cases/{case}/decision", "/v1/orders"]
checks.positive_data_acceptance.expected-statuses = ["2xx", "403", "404", "409", "422"]
"""


def test_the_api_keeps_to_its_own_description(market, api, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    command = [
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{market.url}openapi.json"),
        *("--header", f"Authorization: Bearer {WRITE}", "--checks=all", "--phases=fuzzing"),
        *("--max-examples=12", "--seed=1", "--generation-database=none", "--no-color"),
        *("--suppress-health-check=all", "--request-timeout=60"),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    # It follows links, and may have decided real cases.
    for case in (each for each in api.get("/v1/cases?state=decided").json()["cases"] if each["up"]):
        decision = {"decision": "reopened", "by": "kim", "note": "tidying"}
        api.post(f"/v1/cases/{case['id']}/decision", json=decision)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Tested: 40" in done.stdout, done.stdout
