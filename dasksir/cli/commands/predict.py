"""`dasksir predict`."""

from __future__ import annotations

import pandas as pd

from dasksir.cli.commands.common import Flags, check_output, log, pick
from dasksir.cli.commands.transform import open_as_fitted, score_data
from dasksir.errors import InputError
from dasksir.files import write_text
from dasksir.io.options import ReadOptions
from dasksir.io.sources import source_files
from dasksir.link.accuracy import accuracy, accuracy_title
from dasksir.link.link import CLASSES, LEVEL, NO_CLASS_INTERVAL, Link, check_level
from dasksir.matrix.reader import Array
from dasksir.model.model import Model


def run_predict(flags: Flags) -> None:
    from dasksir.pipeline.cohort import Inputs, sample_names
    from dasksir.pipeline.new_cohort import NewCohort
    from dasksir.pipeline.outputs import scores_table, tsv

    tables = [flags[name] for name in ("pheno", "covar", "keep", "remove") if name in flags]
    check_output(flags, [*source_files(flags["data"], pick(ReadOptions, flags)), *tables])
    level = flags.get("level", LEVEL)
    check_level(level)
    model = Model.load(flags["model"])
    link = model.fitted_link()
    if link.kind == CLASSES and "level" in flags:
        raise InputError(f"--level: {NO_CLASS_INTERVAL}")
    matrix = open_as_fitted(flags, model)
    cohort = NewCohort.of(pick(Inputs, flags), flags.get("decimal"), matrix, link)
    for note in cohort.notes:
        log.info("note: %s", note)
    indices = score_data(flags, model, matrix)[cohort.rows]
    terms = link.at(indices, cohort.covariates)
    scores = scores_table(model, sample_names(matrix).iloc[cohort.rows], indices)
    predicted = pd.DataFrame(_columns(link, terms, level), scores.index)
    table = pd.concat([scores.iloc[:, :1], predicted, scores.iloc[:, 1:]], axis=1)
    write_text(flags["out"], tsv(table))
    print(f"{len(table)} samples predicted in {flags['out']}")
    if cohort.response is not None:
        print(f"On the {len(cohort.known)} samples with a known trait:")
        for name, value in accuracy(link, terms[:, cohort.known], cohort.response, level).items():
            figure = "undefined" if pd.isna(value) else f"{value:.3f}"
            print(f"  {accuracy_title(name):<24}{figure}")


def _columns(link: Link, terms: Array, level: float) -> dict[str, Array]:
    columns = {"prediction": link.predict(terms)}
    if link.labels is None:
        return columns | dict(zip(("lower", "upper"), link.interval(terms, level).T, strict=True))
    names = [int(x) if isinstance(x, float) and x.is_integer() else x for x in link.labels]
    chances = zip(names, link.probabilities(terms).T, strict=True)
    return columns | {f"probability_{name}": values for name, values in chances}
