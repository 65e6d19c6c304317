"""Hooks of MkDocs that make the README the site's home page, and its "Manual" the navigation.

So there is one list of pages, and a page that it leaves out fails the build.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

README = Path(__file__).resolve().parents[1] / "README.md"


def on_config(config: Any) -> None:
    manual = README.read_text("utf-8").partition("\n## Manual\n")[2]
    config.nav = [{"Home": "index.md"}]
    for section, links in re.findall(r"^\| ([^|(]+)[^|]*\|(.*)", manual, re.MULTILINE):
        if pages := re.findall(r"\]\(docs/([^)#]+\.md)\)", links):
            config.nav.append({section.strip(): pages})


def on_files(files: Any, config: Any) -> None:
    home = README.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("../README.md", "index.md")
