"""The page's files, as shipped in the package."""

from importlib.resources import files


def page_files() -> dict[str, str]:
    folder = files("repstream.console") / "static"
    return {each.name: each.read_text("utf-8") for each in folder.iterdir() if each.is_file()}
