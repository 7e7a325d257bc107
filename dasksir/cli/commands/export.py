"""`dasksir export`."""

from __future__ import annotations

import gzip
import json
from pathlib import Path

from dasksir.cli.commands.common import Flags, check_output, warn
from dasksir.files import staged
from dasksir.model.model import Model
from dasksir.model.pgs_catalog import NOT_REPORTED, scoring_file
from dasksir.pipeline.run_folder import SUMMARY_FILE


def run_export(flags: Flags) -> None:
    check_output(flags)
    source, out = flags["model"], flags["out"]
    text, warnings = scoring_file(
        Model.load(source),
        flags.get("direction"),
        name=flags.get("name") or out.name.removesuffix(".gz").rsplit(".", 1)[0],
        trait=flags.get("trait") or _fitted_trait(source),
        genome_build=flags["genome_build"],
    )
    warn(warnings)
    with staged(out) as draft:
        content = text.encode()
        draft.write_bytes(gzip.compress(content, mtime=0) if out.suffix == ".gz" else content)
    print(f"wrote the scoring file {out}")


def _fitted_trait(source: Path) -> str:
    """A model does not know its trait, but the summary in its folder does."""
    try:
        return json.loads((source / SUMMARY_FILE).read_text(encoding="utf-8"))["trait"]
    except (OSError, ValueError, KeyError):
        return NOT_REPORTED
