"""The places in the README and the manual that hold figures, each between two comments."""

import re
import shutil
from pathlib import Path

from dasksir.files import write_text

BLOCK = re.compile(r"(<!-- figures: (\S+) -->\n).*?(<!-- end -->)", re.S)
PICTURE = re.compile(r"!\[[^]]*\]\(([^)]+)\)")


def pages_in(root: Path) -> list[Path]:
    return [root / "README.md", *sorted(root.glob("docs/*.md"))]


def names_in(root: Path) -> list[str]:
    texts = (page.read_text(encoding="utf-8") for page in pages_in(root))
    return [block[2] for text in texts for block in BLOCK.finditer(text)]


def put(root: Path, name: str, text: str, pictures: Path) -> None:
    """Replace a section's figures, and copy any pictures that they show from that folder."""

    def renewed(block: re.Match[str]) -> str:
        return f"{block[1]}{text}\n{block[3]}" if block[2] == name else block[0]

    for page in pages_in(root):
        if f"<!-- figures: {name} -->" in (old := page.read_text(encoding="utf-8")):
            for picture in PICTURE.findall(text):
                shutil.copyfile(pictures / Path(picture).name, page.parent / picture)
            write_text(page, BLOCK.sub(renewed, old))
