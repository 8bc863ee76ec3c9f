import pytest

pytest.register_assert_rewrite("tests.support.model_checks", "tests.support.simulation")
