"""Measures every figure of the README and the manual, and writes it into its page.

Run it on two otherwise idle cores. After a stop, the same command goes on. See docs/figures.md.
"""

import argparse
import json
import shutil
import sys
import time
from pathlib import Path

from dasksir.files import plain, write_text
from dasksir.pipeline.fingerprints import code_fingerprint
from workflows.bench import Bench, Lacking
from workflows.figures import pages
from workflows.figures.sections import SECTIONS
from workflows.replicates import FIRST_SEED

CHECKOUT = Path(__file__).parents[2]


def _arguments() -> argparse.Namespace:
    def absolute(text: str) -> Path:
        return Path(text).absolute()

    parser = argparse.ArgumentParser(prog="python -m workflows.figures", description=__doc__)
    add = parser.add_argument
    add("--work", type=absolute, metavar="DIR", required=True, help="keeps inputs and results")
    add("--data", type=absolute, metavar="DIR", help="the public data sets")
    add("--adelie", type=absolute, metavar="PYTHON", help="of an environment with adelie")
    add("--qtltools", type=absolute, metavar="DIR", help="its examples, unpacked")
    add("--only", nargs="+", choices=list(SECTIONS), default=list(SECTIONS), metavar="SECTION")
    add("--first-seed", type=int, default=FIRST_SEED)
    add("--quick", action="store_true", help="tiny sizes, into a copy of the pages in DIR/quick")
    add("--same-results", action="store_true", help="go on, though dasksir has changed")
    return parser.parse_args()


def _check_origin(bench: Bench, is_same: bool) -> None:
    """Results of other code or seeds must not pass for new ones."""
    file, origin = bench.results / "origin.txt", f"{bench.first_seed} {code_fingerprint()}"
    before = file.read_text() if file.exists() else origin
    if before != origin and not (is_same and before.startswith(f"{bench.first_seed} ")):
        sys.exit(
            f"{bench.results} is from other code or another seed; remove it, or give "
            "--same-results if the code's change affects no figure"
        )
    write_text(file, origin)


def _copy_of_pages(folder: Path) -> Path:
    if not folder.exists():
        shutil.copytree(CHECKOUT / "docs", folder / "docs")
        shutil.copy(CHECKOUT / "README.md", folder)
    return folder


def main() -> None:
    args = _arguments()
    work = args.work / "quick" if args.quick else args.work
    bench = Bench(work, args.first_seed, args.quick, args.data, args.adelie, args.qtltools)
    _check_origin(bench, args.same_results)
    root, lacking = _copy_of_pages(work / "pages") if args.quick else CHECKOUT, []
    for name in (name for name in SECTIONS if name in args.only):
        start = time.perf_counter()
        try:
            if not bench.file_of(name).exists():
                write_text(bench.file_of(name), json.dumps(plain(SECTIONS[name](bench))))
        except Lacking as need:
            print(f"{name}: not renewed, as it needs {need}", flush=True)
            lacking.append(name)
            continue
        pages.put(root, name, bench.measured(name).text, bench.results)
        print(f"{name}: renewed, in {time.perf_counter() - start:.0f} s", flush=True)
    if lacking and not args.quick:
        sys.exit(f"these sections keep their old figures: {', '.join(lacking)}")


if __name__ == "__main__":
    main()
