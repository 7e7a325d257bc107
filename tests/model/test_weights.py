"""A model's weights in the hands of PLINK and of the PGS Catalog's parser."""

import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import read_tsv, weighted

from dasksir import load_model, open_matrix
from dasksir.model.plink_score import plink_flags, plink_warnings
from dasksir.pipeline.outputs import directions_table, tsv

SITES = ["1 10 rs1 A G", "1 20 rs2 C T,G", "2 30 . GT G", "X 40 =1+1 A C"]


def vcf_and_model(folder, sites):
    """Sites are "CHROM POS ID REF ALT", with random calls of 60 women."""
    rng, samples = np.random.default_rng(0), [f"s{i}" for i in range(60)]
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples]
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines.append("\t".join(columns))
    for site in sites:
        calls = [f"{a}/{b}" for a, b in rng.integers(2 + site.count(","), size=(60, 2))]
        lines.append("\t".join([*site.split(), ".", ".", ".", "GT", *calls]))
    (folder / "a.vcf").write_text("\n".join(lines) + "\n")
    (folder / "a.psam").write_text("#IID\tSEX\n" + "".join(f"{name}\t2\n" for name in samples))
    matrix = open_matrix(folder / "a.vcf")
    model = weighted(matrix.features, rng.normal(size=len(sites)))
    model.save(folder / "model.json")
    return matrix, model


def run_plink(plink2, folder, model):
    (folder / "directions.tsv").write_text(tsv(directions_table(model)))
    score = ["--score", "directions.tsv", "header", "cols=+scoresums", *plink_flags(model)]
    command = [plink2, "--vcf", "a.vcf", "--psam", "a.psam", "--memory", "700", *score]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("names", [("1", "X"), ("chr1", "chrX"), ("1", "23")])
def test_plink_scores_unnamed_and_multiallelic_variants(plink2, tmp_path, names):
    sites = ["{0} 10 . A G", "{0} 20 rs2 C T,G", f"{{0}} 30 . G G{'T' * 40}", "{1} 9000000 . A C"]
    matrix, model = vcf_and_model(tmp_path, [site.format(*names) for site in sites])
    assert not plink_warnings(model, matrix.features)
    assert "4 variants processed" in run_plink(plink2, tmp_path, model).stdout
    theirs = read_tsv(tmp_path / "plink2.sscore")["SCORE1_SUM"]
    ours = load_model(tmp_path).transform(matrix)[:, 0]
    assert ours.std() > 0.3 and np.ptp(ours - theirs) < 1e-4


@pytest.mark.parametrize(
    ("site", "name"),
    [("1 20 . A G,T", "1:20:A:G,T"), ("1 20 rs1 A G", "rs1"), ("1 20 =1+1 A G", "=1+1")],
)
def test_what_plink_will_not_take_is_named(plink2, tmp_path, site, name):
    matrix, model = vcf_and_model(tmp_path, ["1 10 rs1 A G", site])
    (warning,) = plink_warnings(model, matrix.features)
    assert repr(name) in warning
    run = run_plink(plink2, tmp_path, model)
    assert "1 variant processed" in run.stdout or "multiple times" in " ".join(run.stderr.split())


def test_a_negative_position_and_an_unselected_namesake_are_named(tmp_path):
    labels = vcf_and_model(tmp_path, ["1 10 a A G", "1 20 b A G", "1 30 a A G"])[0].features
    twice, negative = plink_warnings(weighted(labels[:2].assign(position=[10, -20])), labels)
    assert "('a')" in twice and "('b')" in negative and "negative position" in negative


@pytest.mark.parametrize("name", ["height.txt", "height.txt.gz"])
def test_the_catalogs_parser_reads_the_export(dasksir, tmp_path, name):
    from pgscatalog.core import GenomeBuild, ScoringFile

    matrix, _ = vcf_and_model(tmp_path, [f"chr{site}" for site in SITES])
    flags = "--format", "pgs-catalog", "--genome-build", "GRCh38", "--trait", "a=b\n#c"
    dasksir("export", tmp_path, *flags, "--out", out := tmp_path / name)
    assert out.is_file()  # else the parser would ask the Catalog for it
    parsed = ScoringFile(out)
    assert (parsed.pgs_id, parsed.genome_build) == ("height", GenomeBuild.GRCh38)
    variants = list(parsed.normalise())
    assert [(v.rsID or "", v.chr_name, v.chr_position, str(v.effect_allele)) for v in variants] == [
        ("rs1", "1", 10, "G"),
        ("rs2", "1", 20, "C"),
        ("", "2", 30, "G"),
        ("", "X", 40, "C"),
    ]
    copies = np.asarray(matrix)
    copies[:, 1] = 2 - copies[:, 1]  # of the reference allele
    theirs = copies @ [float(variant.effect_weight) for variant in variants]
    assert np.ptp(theirs - load_model(tmp_path).transform(matrix)[:, 0]) < 1e-12
    assert "\t'=1+1\t" in pd.read_csv(out, sep="\0", header=None)[0].iloc[-1]
    assert "already exists" in dasksir("export", tmp_path, *flags, "--out", out, status=2)


def test_chromosomes_of_other_species_keep_their_names(dasksir, tmp_path):
    vcf_and_model(tmp_path, ["Gm01 10 a A G", "23 10 b A G"])
    dasksir("export", tmp_path, "--genome-build", "NR", "--out", tmp_path / "out")
    assert pd.read_csv(tmp_path / "out", sep="\t", comment="#")["chr_name"].tolist() == [
        "Gm01",
        "23",
    ]


def test_what_a_scoring_file_cannot_hold_is_refused(dasksir, tmp_path):
    _, model = vcf_and_model(tmp_path, SITES)
    two = {"directions": np.eye(4)[:2], "evidence": pd.concat([model.evidence] * 2)}
    for message, changes in {
        "--direction": two,
        "--quantile-normalize": {"quantiles": [np.eye(2)] * 4},
        "have none": {"features": model.features.drop(columns="effect_allele")},
        "no named allele": {"features": model.features.assign(effect_allele="0")},
        "neither an rsID": {"features": model.features.assign(position=0)},
    }.items():
        (tmp_path / "model.json").write_text(replace(model, **changes).to_json())
        command = "export", tmp_path, "--genome-build", "GRCh37", "--out", tmp_path / "out"
        assert message in dasksir(*command, status=2)
        assert not (tmp_path / "out").exists()
