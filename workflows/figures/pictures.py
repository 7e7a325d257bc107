"""The README's two pictures."""

from matplotlib.figure import Figure

from workflows.bench import Bench, Figures
from workflows.benchmark.commands import DASKSIR, fresh
from workflows.benchmark.measure import measure

BROWSER = "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars"
OFFLINE = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
ON_WORKERS, IN_COMMAND = "#cfe3f3", "#f1f1f1"
STAGES = {
    "store": (0, 1, "Zarr store\nor any source", "white"),
    "means": (1, 1, "Slice means of\neach chunk", ON_WORKERS),
    "eigen": (2, 1, "$\\hat\\Lambda_H$ and the\nDT statistic", IN_COMMAND),
    "screen": (3, 2, "DT screening,\nin each fold", ON_WORKERS),
    "lasso": (4, 2, "Chunk-parallel Lasso\nfor each eigenvector", ON_WORKERS),
    "dimension": (5, 2, "Dimension,\ndirections", IN_COMMAND),
    "sweeps": (3, 0, "Sampler: sweeps\nof all chunks", ON_WORKERS),
    "sir": (4, 0, "SIR on out-of-fold\nindices", IN_COMMAND),
    "sets": (5, 0, "Credible sets,\np-values", ON_WORKERS),
    "model": (6, 1, "Link, model,\nreport", IN_COMMAND),
}
"""Each one's column, row, text and colour."""
ROUTES = (
    ("store", "means", "eigen", "screen", "lasso", "dimension", "model"),
    ("eigen", "sweeps", "sir", "sets", "model"),
)


def report(bench: Bench) -> Figures:
    bench.need(BROWSER[0])
    out = fresh(bench, "demo")
    measure(*DASKSIR, "demo", "--out", out, "--features", bench.sized(100_000, 100))
    picture = f"--screenshot={bench.results / 'report.png'}", "--window-size=1100,900"
    measure(*BROWSER, *OFFLINE, *picture, (out / "report.html").as_uri())
    return Figures("![The report of the demo](docs/report.png)")


def stages(bench: Bench) -> Figures:
    figure = Figure(figsize=(11, 2.9))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, 6.5), ylim=(-0.95, 2.95))
    axes.set_axis_off()

    def box(x: float, y: float, text: str, colour: str) -> object:
        frame = {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": "#555"}
        return axes.text(x, y, text, ha="center", va="center", size=9.5, bbox=frame)

    boxes = {name: box(*stage).get_bbox_patch() for name, stage in STAGES.items()}
    for route in ROUTES:
        for start, end in zip(route, route[1:], strict=False):
            arrow = {"arrowstyle": "-|>", "patchA": boxes[start], "patchB": boxes[end]}
            axes.annotate(
                "", STAGES[end][:2], STAGES[start][:2], arrowprops=arrow | {"color": "#555"}
            )
    for y, title in ((2.65, "The paper's Lasso-SIR (--no-refine)"), (-0.65, "The default")):
        axes.text(4, y, title, ha="center", va="center", weight="bold", size=10)
    box(0.1, -0.45, "On the workers", ON_WORKERS)
    box(1.1, -0.45, "In your process", IN_COMMAND)
    figure.savefig(bench.results / "stages.png", dpi=110)
    return Figures("![The stages of a fit, and which run on the workers](docs/stages.png)")
