"""The commands' flags. This imports nothing heavy, so that `--help` is quick."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from dasksir import __version__
from dasksir.cli.plink_flags import add_plink_flags, check_one_source, with_data, without_modifiers
from dasksir.errors import InputError
from dasksir.lasso.penalties import NAMES as PENALTIES

DATA_HELP = (
    "Zarr, bed, pgen, BGEN, VCF, BCF, HapMap, h5ad, 10x, Parquet, npy or text; several files are "
    "joined side by side"
)
METHOD_HELP = (
    "The default is one model of sparse and dense effects on a latent trait. Changing --alpha, "
    "--penalty or --screen, or --no-standardize, gives exact penalised fits instead."
)
MODEL_HELP = "the folder of a fit (with several traits, DIR/TRAIT), or a model file"
GENOME_BUILDS = ("GRCh38", "GRCh37", "NCBI36", "hg38", "hg19", "hg18", "NR")


class Parser(argparse.ArgumentParser):
    """Flags that are not given stay unset, so that each default is written in one place only."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False, argument_default=argparse.SUPPRESS)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """PLINK's flags end up as DATA, so no command needs to know of them."""
        actions = {action.dest: action for action in self._actions}
        if "data" not in actions:
            return super().parse_known_args(args, namespace)
        parsed, rest = super().parse_known_args(without_modifiers(args), namespace)
        flags = vars(parsed)
        if "out" in actions and not actions["out"].option_strings and "out" not in flags:
            if not flags.get("data"):
                self.error("OUT.zarr is required")
            flags["out"] = Path(flags["data"].pop())  # DATA takes the first bare argument
        check_one_source(flags)
        flags = with_data(flags)
        if not flags.get("data") and "config" not in flags and not rest:
            self.error("DATA is required, or a flag such as --bfile")
        return argparse.Namespace(**flags), rest


def count_or_auto(text: str) -> int | str:
    return text if text == "auto" else int(text)


def number_or_rule(text: str) -> float | str:
    return text if text in ("min", "1se", "theory") else float(text)


def build_parsers() -> tuple[Parser, dict[str, Parser]]:
    top = Parser(prog="dasksir", description="Sparse sliced inverse regression on Dask and Zarr.")
    top.add_argument("--version", action="version", version=f"dasksir {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {}
    for name, fill, text in (
        ("demo", _demo, "simulate 100,000 linked variants, fit them, and compare with the truth"),
        ("fit", _fit, "find the features and directions on which a trait depends"),
        ("transform", _transform, "score samples with a fitted model"),
        ("predict", _predict, "predict the trait of new samples, and check that where it is known"),
        ("export", _export, "write a model's weights for other tools"),
        ("import", _import, "copy a source into a Zarr store, the fastest to fit"),
        ("info", _info, "describe a source"),
        ("simulate", _simulate, "write one of the paper's settings as a Zarr store"),
    ):
        parsers[name] = commands.add_parser(name, help=text, description=text)
        fill(parsers[name])
    return top, parsers


def _demo(parser: Parser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", required=True)
    parser.add_argument("--features", type=int, metavar="P", help="default: 100000")
    parser.add_argument("--seed", type=int, metavar="S")
    _cluster(parser)


def _fit(parser: Parser) -> None:
    add = parser.add_argument
    _data(parser, "DATA")
    add("--out", type=Path, metavar="DIR", help="folder for the results; a stopped run continues")
    add("--overwrite", action="store_true", help="replace another run's results in DIR")
    add("--association", action="store_true", help="also test each feature: association.tsv.gz")
    add("--config", type=Path, metavar="FILE.toml", help="any of these flags, and [jobqueue]")

    add = parser.add_argument_group("traits and samples").add_argument
    add("--pheno", type=Path, metavar="FILE", help="default: the traits that DATA holds")
    add("--trait", metavar="A,B", help="several traits share passes, and each gets a subfolder")
    add("--all-traits", action="store_true", help="fit every trait, into one table: traits.tsv")
    add("--cis-window", type=int, metavar="BP", help="only variants this near a trait of a BED")
    add("--trait-type", choices=["numeric", "categorical", "case-control"])
    _trait_codes(add)
    add("--covar", type=Path, metavar="FILE", help="covariates, all columns by default")
    add("--covar-name", metavar="A,B", help="columns of --covar, or else of --pheno or DATA")
    add("--covar-categorical", metavar="A,B", help="covariates whose numbers are classes")
    add("--pcs", dest="n_pcs", type=int, metavar="K", help="adjust for K principal components")
    add("--group-by", metavar="NAME", help="a column, such as FID, whose groups stay in one fold")
    _samples(add, "use")

    add = parser.add_argument_group("features").add_argument
    add("--extract", type=Path, metavar="FILE", help="use only these features")
    add("--exclude", type=Path, metavar="FILE", help="leave out these features")
    add("--maf", dest="min_maf", type=float, metavar="F", help="least minor allele frequency")
    add("--geno", dest="max_missing", type=float, metavar="F", help="largest missing rate")
    add("--no-standardize", dest="standardize", action="store_false", help="keep their scales")
    add("--quantile-normalize", action="store_true", help="replace them by their normal scores")

    add = parser.add_argument_group("method", METHOD_HELP).add_argument
    add("--method", choices=["lasso-sir", "dt-sir", "matrix-lasso", "sir", "save"])
    add("--no-refine", dest="refine", action="store_false", help="Lasso-SIR as published")
    add("--directions", dest="n_directions", type=count_or_auto, metavar="D", help="default: auto")
    add("--slices", dest="n_slices", type=int, metavar="H", help="default: 20")
    add("--screen", type=int, metavar="K", help="keep K features by diagonal thresholding first")
    add("--folds", dest="cv", type=int, metavar="K", help="default: 10")
    add("--seed", dest="random_state", type=int, metavar="S", help="for folds, sampler; default: 0")
    add("--alpha", type=number_or_rule, help="a penalty, or its rule: min (default), 1se or theory")
    add("--theory-constant", type=float, metavar="C", help="for --alpha theory; default: 1")
    add("--penalty", help=f"one of {', '.join(PENALTIES)}; the default is lasso")
    add("--l1-ratio", type=float, metavar="F", help="the Lasso's share of a mix; default: 0.5")
    add("--feature-groups", type=Path, metavar="FILE", help="two columns: feature, group")
    _reading(parser)
    _cluster(parser)


def _transform(parser: Parser, out: str = "scores.tsv") -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="DIR", help=MODEL_HELP)
    _data(parser, "DATA")
    add("--out", type=Path, metavar=out, required=True)
    add("--overwrite", action="store_true", help="replace that file")
    add("--min-overlap", type=float, metavar="F", help="least share of the model; default: 0.5")
    add(
        "--absent-as-reference", action="store_true", help="for a VCF that lists variant sites only"
    )
    _reading(parser)
    _cluster(parser)


def _predict(parser: Parser) -> None:
    _transform(parser, "predictions.tsv")
    add = parser.add_argument_group("predictions").add_argument
    add("--covar", type=Path, metavar="FILE", help="the fit's covariates; default: --pheno or DATA")
    add("--level", type=float, metavar="F", help="of the intervals; default: 0.9")
    add("--pheno", type=Path, metavar="FILE", help="the true trait, to report the accuracy")
    add("--trait", metavar="NAME", help="its column, in --pheno or DATA")
    _trait_codes(add)
    _samples(add, "predict")


def _export(parser: Parser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="DIR", help=MODEL_HELP)
    add("--format", choices=["pgs-catalog"], help="default: pgs-catalog")
    add("--genome-build", choices=GENOME_BUILDS, required=True, help="of the fit; NR for any other")
    add("--out", type=Path, metavar="FILE", required=True, help="compressed if it ends in .gz")
    add("--overwrite", action="store_true", help="replace that file")
    add("--direction", type=int, metavar="K", help="which one, if the model has several")
    add("--name", help="of the score; default: that of FILE")
    add("--trait", metavar="NAME", help="as reported in the file; default: that of the fit")


def _import(parser: Parser) -> None:
    _data(parser, "SOURCE")
    parser.add_argument("out", type=Path, metavar="OUT.zarr").required = False  # see Parser
    _reading(parser)


def _info(parser: Parser) -> None:
    _data(parser, "SOURCE")
    _reading(parser)


def _simulate(parser: Parser) -> None:
    add = parser.add_argument
    add("out", type=Path, metavar="OUT.zarr")
    add("--setting", default="II", help="I to XIII; default: II")
    add("--samples", dest="n", type=int, default=1000, metavar="N", help="default: 1000")
    add("--features", dest="p", type=int, default=4000, metavar="P", help="default: 4000")
    add("--seed", type=int, metavar="S", help="default: 0")
    add("--covariance", choices=["ar", "dense"], help="default: ar")
    add("--rho", type=float, help="default: 0.5 for ar, 0.2 for dense")
    add("--genotypes", action="store_true", help="int8 allele counts instead of normal values")


def _data(parser: Parser, metavar: str) -> None:
    # With nargs="*", argparse would not take DATA after a flag.
    parser.add_argument("data", nargs="+", metavar=metavar, help=DATA_HELP).required = False
    add_plink_flags(parser)


def _trait_codes(add: Callable[..., object]) -> None:
    add("--event", metavar="NAME", help="for censored times: a column of 0/1, 1/2 or false/true")
    add("--minus-nine", choices=["missing", "value"], help="what -9, -99, -999 and -9999 mean")


def _samples(add: Callable[..., object], verb: str) -> None:
    add("--keep", type=Path, metavar="FILE", help=f"{verb} only these samples")
    add("--remove", type=Path, metavar="FILE", help="leave out these samples")
    add("--by-order", action="store_true", help="match rows by order, whatever their IDs")


def _reading(parser: Parser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--layer", metavar="NAME", help="an AnnData layer or raw, an array of a group, or DS")
    add("--samples-in", choices=["rows", "columns"], help="for text and bare arrays")
    add("--missing", type=float, metavar="VALUE", help="a value of the matrix that means missing")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark of text files")


def _cluster(parser: Parser) -> None:
    add = parser.add_argument_group("cluster (default: threads in this process)").add_argument
    add("--workers", type=int, metavar="N", help="local worker processes")
    add("--threads", type=int, metavar="N", help="for each worker; default: its share of the cores")
    add("--memory-limit", metavar="1GB", help="for each worker")
    add("--scheduler", metavar="ADDRESS", help="a running scheduler, or its scheduler file")
    add("--dashboard-address", metavar="HOST:PORT", help="default: a free port on 127.0.0.1")
    add("--worker-timeout", type=float, metavar="SECONDS", help="wait for workers; default: 600")
