"""Lets MkDocs build pages that are written to be read as plain files too."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def on_files(files: Files, config: Any) -> Files:
    for script in sorted(_EXAMPLES.glob("*.py")):
        files.append(File.generated(config, f"examples/{script.name}", abs_src_path=str(script)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A file name after a block's language becomes its title."""
    titled = re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', markdown, flags=re.MULTILINE)
    return titled.replace("](../examples/", "](examples/")
