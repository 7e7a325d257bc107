"""Scoring another cohort."""

import shutil
import subprocess

import numpy as np
import pytest
from bed_reader import open_bed, to_bed
from helpers import read_tsv

from dasksir import load_model, open_matrix
from dasksir.cli.main import main


@pytest.fixture(scope="module")
def fitted(cohort, tmp_path_factory):
    out = tmp_path_factory.mktemp("scoring") / "fit"
    assert main([str(part) for part in cohort.fit(out, "--no-refine", "--directions", 1)]) == 0
    return out


def rewritten(
    cohort, path, rows=slice(None), columns=slice(None), swap=False, fill=False, **changes
):
    """The cohort with some samples and variants, every other variant's alleles perhaps swapped."""
    bed = open_bed(cohort.bed)
    values, first, second = bed.read(), bed.allele_1.copy(), bed.allele_2.copy()
    values = np.nan_to_num(values) if fill else values
    if swap:
        values[:, ::2], first[::2], second[::2] = (
            2 - values[:, ::2],
            bed.allele_2[::2],
            bed.allele_1[::2],
        )
    variants = {"sid": bed.sid, "chromosome": bed.chromosome, "bp_position": bed.bp_position}
    variants |= {"allele_1": first, "allele_2": second} | changes
    properties = {key: np.asarray(labels)[columns] for key, labels in variants.items()}
    to_bed(path, values[rows][:, columns].copy(), properties | {"iid": bed.iid[rows]})
    return path


def scored(dasksir, fitted, data):
    log = dasksir("transform", fitted, data, "--out", data.with_suffix(".tsv"))
    return read_tsv(data.with_suffix(".tsv"))["index_1"].to_numpy(), log


@pytest.mark.parametrize("swap", [False, True])
def test_agrees_with_plink2(dasksir, fitted, cohort, plink2, tmp_path, swap):
    within_chromosomes = np.arange(1500).reshape(3, 500)[:, ::-1].ravel()
    bed = rewritten(cohort, tmp_path / "c.bed", columns=within_chromosomes, swap=swap, fill=True)
    score = ["--score", fitted / "directions.tsv", "header", "cols=+scoresums"]
    subprocess.run([plink2, "--bfile", tmp_path / "c", *score, "--out", tmp_path / "p"], check=True)
    ours, theirs = scored(dasksir, fitted, bed)[0], read_tsv(tmp_path / "p.sscore")["SCORE1_SUM"]
    assert ours.std() > 0.3 and np.ptp(ours - theirs) < 1e-4


def test_a_score_does_not_depend_on_the_others_or_on_the_labels(dasksir, fitted, cohort, tmp_path):
    names = {
        "sid": [f"v{j}" for j in range(1500)],
        "chromosome": np.repeat(["chr1", "chr2", "chr10"], 500),
    }
    bed = rewritten(cohort, tmp_path / "c.bed", slice(5), slice(None, None, -1), swap=True, **names)
    scores, log = scored(dasksir, fitted, bed)
    np.testing.assert_allclose(scores, read_tsv(fitted / "scores.tsv")["index_1"][:5], atol=1e-10)
    ambiguous = (load_model(fitted).selected_["column"] % 4 == 2).sum()
    assert "matched by position" in log and f"{ambiguous} strand-ambiguous" in log


def test_the_other_strand(dasksir, fitted, cohort, tmp_path):
    flipped = np.array([("T", "C"), ("G", "A"), ("A", "T"), ("C", "A")])[np.arange(1500) % 4]
    bed = rewritten(cohort, tmp_path / "c.bed", allele_1=flipped[:, 0], allele_2=flipped[:, 1])
    scores, log = scored(dasksir, fitted, bed)
    np.testing.assert_allclose(scores, read_tsv(fitted / "scores.tsv")["index_1"], atol=1e-10)
    assert "on the other strand" in log


def test_absent_variants_take_the_training_mean(dasksir, fitted, cohort, tmp_path):
    scores, log = scored(
        dasksir, fitted, rewritten(cohort, tmp_path / "c.bed", columns=np.arange(1500) != 1100)
    )
    values = np.asarray(open_matrix(cohort.bed))
    values[:, 1100] = np.nanmean(values[:, 1100])
    np.testing.assert_allclose(scores, load_model(fitted).transform(values)[:, 0], atol=1e-10)
    assert "1 absent" in log


def test_too_little_overlap_and_existing_output(dasksir, fitted, cohort, tmp_path):
    command = (
        "transform",
        fitted,
        rewritten(cohort, tmp_path / "c.bed", columns=slice(200)),
        "--out",
    )
    assert "too little overlap" in dasksir(*command, out := tmp_path / "s.tsv", status=2)
    assert not out.exists()
    dasksir(*command, out, "--min-overlap", 0)
    assert "already exists" in dasksir(*command, out, "--min-overlap", 0, status=2)


def test_one_person_as_plink_1_writes_them(dasksir, fitted, cohort, tmp_path):
    """It puts the rarer allele first, and writes 0 for an allele that nobody has."""
    plink = shutil.which("plink1.9") or pytest.skip("plink1.9 is not installed")
    bed = rewritten(cohort, tmp_path / "c.bed", slice(1), fill=True)
    for step in (["--bfile", "c", "--recode"], ["--file", "one", "--make-bed"]):
        subprocess.run([plink, *step, "--memory", "700", "--out", "one"], cwd=tmp_path, check=True)
    scores, log = scored(dasksir, fitted, tmp_path / "one.bed")
    np.testing.assert_allclose(scores, scored(dasksir, fitted, bed)[0], atol=1e-10)
    assert "with one known allele" in log and "alleles swapped" in log


@pytest.mark.parametrize("kind", ["<NON_REF>", "<*>", "variants only"])
def test_one_person_as_a_caller_writes_them(dasksir, fitted, cohort, tmp_path, kind):
    bed = rewritten(cohort, tmp_path / "c.bed", slice(1), fill=True)
    matrix, is_gvcf = open_matrix(bed), kind != "variants only"
    lines = [
        "##fileformat=VCFv4.2",
        '##INFO=<ID=END,Number=1,Type=Integer,Description="">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tone",
    ]
    for site, count in zip(matrix.features.itertuples(), np.asarray(matrix)[0], strict=True):
        if count:
            alternates = site.effect_allele + f",{kind}" * is_gvcf
            call = "0/1" if count == 1 else "1/1"
            record = f"{site.position} . {site.other_allele} {alternates} . . . GT {call}"
        else:
            record = f"{site.position - 3} . N {kind} . . END={site.position + 3} GT 0/0"
        if count or is_gvcf:
            lines.append(f"{site.chromosome} {record}".replace(" ", "\t"))
    (vcf := tmp_path / "one.vcf").write_text("\n".join(lines) + "\n")
    flags = [] if is_gvcf else ["--absent-as-reference"]
    log = dasksir("transform", fitted, "--vcf", vcf, *flags, "--out", out := tmp_path / "s.tsv")
    np.testing.assert_allclose(read_tsv(out)["index_1"], scored(dasksir, fitted, bed)[0])
    assert ("in reference blocks" if is_gvcf else "taken as reference") in log
