import pytest

from repstream.errors import RepstreamError, UsageError
from repstream.local.folder import open_folder


def test_keys_are_private_and_last(tmp_path):
    with open_folder(tmp_path / "new") as folder:
        secret = folder.key("secret")
        assert folder.key("read_token") != secret
        folder.part("kafka")
    with open_folder(tmp_path / "new") as folder:
        assert folder.key("secret") == secret
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}
    assert (tmp_path / "new" / ".gitignore").read_text() == "*\n"


def test_a_folder_has_one_user_at_a_time(tmp_path):
    with open_folder(tmp_path), pytest.raises(RepstreamError, match="another `repstream up`"):
        open_folder(tmp_path).__enter__()


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [("format", "repstream folder 2\n", "version"), ("secret", "mine", "another program's")],
)
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, text, complaint):
    (tmp_path / name).write_text(text)
    with pytest.raises(UsageError, match=complaint):
        open_folder(tmp_path).__enter__()
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_an_emptied_secret_is_not_replaced_in_silence(tmp_path):
    with open_folder(tmp_path) as folder:
        (tmp_path / "secret").touch()
        with pytest.raises(UsageError, match="damaged"):
            folder.key("secret")
