"""`dasksir fit`."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path

from dasksir.cli.commands.common import Flags, log, pick, warn
from dasksir.cli.plink_flags import with_data
from dasksir.errors import InputError
from dasksir.io.options import ReadOptions
from dasksir.pipeline.cluster import ClusterOptions


def run_fit(flags: Flags) -> None:
    from dasksir.pipeline.cohort import Inputs
    from dasksir.pipeline.outputs import INDEX_PAGE
    from dasksir.pipeline.run import Run
    from dasksir.report import page
    from dasksir.sir.options import Options

    flags = with_data(flags)
    for name, flag in (("data", "DATA"), ("out", "--out")):
        if not flags.get(name):
            raise InputError(f"{flag} is required; see dasksir fit --help")
    run = Run(
        # --feature-groups names a file, which is read with the other inputs.
        options=pick(Options, flags | {"feature_groups": None}),
        inputs=pick(Inputs, flags),
        reading=pick(ReadOptions, flags),
        cluster=pick(ClusterOptions, flags),
        out=flags["out"],
        overwrite=flags.get("overwrite", False),
        bars=sys.stderr.isatty(),
    )
    summaries = run.execute(page)
    if run.inputs.all_traits:
        for summary in summaries:
            _print_all(summary, run.out / INDEX_PAGE)
        return
    for summary in summaries:
        warn(summary["warnings"])
        if summary["association"]:
            log.info("note: %s", summary["association"]["sign"])
        if summary["plink_flags"]:
            log.info(
                "note: if the variants have no IDs in their file, plink2 --score needs %s",
                shlex.join(summary["plink_flags"]),
            )
        print(
            f"{summary['trait']}: {summary['n_directions']} direction(s) on "
            f"{summary['n_selected']} of {summary['n_features']} features, from "
            f"{summary['n_samples']} samples, in {summary['passes']} pass(es); results are in "
            f"{run.out}"
        )
    if len(summaries) > 1:
        print(f"{run.out / INDEX_PAGE} compares the traits")


def _print_all(summary: Flags, page: Path) -> None:
    if count := summary["n_not_fitted"]:
        warn([f"{count} trait(s) could not be fitted; traits.tsv gives the reasons"])
    if count := summary["n_inflated"]:
        warn([f"{count} trait(s) follow variants far from their windows too; give --pcs"])
    print(
        f"{summary['n_significant']} of {summary['n_traits']} traits have a signal at 5% FDR, with "
        f"{summary['n_credible_sets']} credible set(s); {page} lists them"
    )
