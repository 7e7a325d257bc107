"""`dasksir transform`, and the scoring of DATA with a stored model."""

from __future__ import annotations

from contextlib import nullcontext

from dasksir.cli.commands.common import (
    Flags,
    check_output,
    granted_threads,
    log,
    open_data,
    pick,
    warn,
)
from dasksir.errors import InputError
from dasksir.files import write_text
from dasksir.io.options import ReadOptions
from dasksir.io.sources import source_files
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.model.matching import MIN_OVERLAP, match_features
from dasksir.model.model import Model
from dasksir.model.scoring import score_and_check
from dasksir.pipeline.cluster import ClusterOptions, check_visible, connect


def run_transform(flags: Flags) -> None:
    from dasksir.pipeline.cohort import sample_names
    from dasksir.pipeline.outputs import scores_table, tsv

    check_output(flags, source_files(flags["data"], pick(ReadOptions, flags)))
    model = Model.load(flags["model"])
    matrix = open_as_fitted(flags, model)
    indices = score_data(flags, model, matrix)
    write_text(flags["out"], tsv(scores_table(model, sample_names(matrix), indices)))
    print(f"{len(indices)} samples scored in {flags['out']}")


def score_data(flags: Flags, model: Model, matrix: Matrix) -> Array:
    """The samples' indices. How the features were found is logged."""
    cluster = pick(ClusterOptions, flags)
    match = match_features(
        model,
        matrix,
        flags.get("min_overlap", MIN_OVERLAP),
        flags.get("absent_as_reference", False),
    )
    counts = ", ".join(f"{count} {what}" for what, count in match.counts.items())
    log.info("of the model's %d features: %s", len(model.features), counts or "none to find")
    warn(match.warnings)
    connection = (
        nullcontext() if cluster == ClusterOptions() else connect(cluster, flags["out"].parent)
    )
    with connection as client, granted_threads():
        engine = Engine(cluster.patience)
        if client is not None:
            check_visible(client, matrix.reader.files(), cluster.worker_timeout)
        indices, warnings = score_and_check(model, matrix, match, engine)
    warn(warnings)
    return indices


def open_as_fitted(flags: Flags, model: Model) -> Matrix:
    """The fit's layer and missing code hold unless others are given."""
    known = set(model.features.get("feature", ()))
    inherited = {name: value for name, value in model.reading.items() if name not in flags}
    try:
        matrix = open_data(flags | inherited, flags["out"], known_features=known)
    except InputError as error:
        if (layer := inherited.pop("layer", None)) is None:
            raise
        matrix = open_data(flags | inherited, flags["out"], known_features=known)
        log.warning("warning: the fit's --layer %s is not used (%s)", layer, error)
    for name, value in inherited.items():
        log.info("note: read with --%s %s, as in the fit", name, value)
    return matrix
