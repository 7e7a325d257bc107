"""All sections, by their names in the pages. One that builds on others comes after them."""

from collections.abc import Callable

from workflows.accuracy import (
    calibration,
    credible_sets,
    findings,
    hard_cases,
    paper,
    paper_data,
    prediction,
    random_studies,
    real_data,
)
from workflows.bench import Bench, Figures
from workflows.benchmark import (
    ancestry,
    expression,
    hosts,
    inputs,
    kills,
    linked_peers,
    peers,
    real_traits,
    scale,
    scans,
    testing,
    workers,
)
from workflows.figures import pictures, summaries

Sections = dict[str, Callable[[Bench], Figures]]
ACCURACY: Sections = {
    "random-studies": random_studies.random_studies,
    "herd": random_studies.growing_herd,
    "credible-sets": credible_sets.credible_sets,
    "susie": credible_sets.beside_susie,
    "findings": findings.findings,
    "real-data": real_data.real_data,
    "false-alarms": paper.false_alarms,
    "small-samples": hard_cases.small_samples,
    "symmetric-links": hard_cases.symmetric_links,
    "censored-times": hard_cases.censored_times,
    "survival": hard_cases.survival_studies,
    "links": prediction.links,
    "cell-types": prediction.cells,
    "risks": prediction.risks,
    "settings": paper.settings,
    "baselines": paper.baselines,
    "paper-data": paper_data.paper_data,
    "calibration": calibration.calibration,
}
COMMANDS: Sections = {
    "real-traits": real_traits.real_traits,
    "power": testing.power,
    "bolt": testing.bolt,
    "expression": expression.cis,
    "ancestry": ancestry.ancestry,
    "workers": workers.workers,
    "hosts": hosts.hosts,
    "kills": kills.kills,
    "scale": scale.scale,
    "many-traits": scale.many_traits,
    "sparse": scans.sparse_matrices,
    "lasso": peers.on_floats,
    "linked-lasso": linked_peers.on_genotypes,
    "recipe": peers.recipe,
    "bgen": inputs.bgen,
    "wide-table": inputs.wide_table,
    "start-up": inputs.start_up,
    "report": pictures.report,
    "stages": pictures.stages,
    "machine": summaries.machine,
    "estimate": summaries.estimate,
}
SECTIONS = ACCURACY | COMMANDS | {"headline": summaries.headline}
