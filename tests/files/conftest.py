import pytest

from tests.support.exports import read, save


@pytest.fixture
def load(tmp_path):
    """Save the content as a file, and read it."""
    return lambda content, name="export", **options: read(save(tmp_path, content, name), **options)
