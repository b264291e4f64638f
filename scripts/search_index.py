"""An MkDocs hook. A page that is opened from a folder may load a script, but may not fetch JSON."""

from pathlib import Path
from typing import Any


def on_post_build(config: Any) -> None:
    folder = Path(config["site_dir"], "search")
    index = (folder / "search_index.json").read_text(encoding="utf-8")
    (folder / "search_index.js").write_text(f"showResults({index}.docs);", encoding="utf-8")
