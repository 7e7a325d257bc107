"""PLINK's ways to name the data."""

import shlex

import pytest

from dasksir import InputError
from dasksir.cli.arguments import build_parsers
from dasksir.cli.config import with_config
from dasksir.cli.plink_flags import with_data


def parsed(line):
    return vars(build_parsers()[0].parse_args(shlex.split(line)))


@pytest.mark.parametrize(
    ("plinks", "ours"),
    [
        ("fit --bfile chr.1 --out o", "fit chr.1.bed --out o"),
        ("fit --bfile 'chr*' --bfile x.bed", "fit 'chr*.bed' x.bed"),
        ("info --pfile a vzs", "info a.pgen"),
        ("transform m --vcf a.vcf dosage=DS --out o", "transform m --out o a.vcf --layer DS"),
        ("import --bgen a.bgen ref-first o.zarr", "import a.bgen o.zarr --layer ref-first"),
        ("import o.zarr --bgen=a.bgen ref-unknown", "import a.bgen o.zarr"),
        ("import --bcf a --bcf b o.zarr --missing 3", "import a b o.zarr --missing 3"),
    ],
)
def test_they_are_other_spellings_of_data(plinks, ours):
    assert parsed(plinks) == parsed(ours) and parsed(ours)["data"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit a.bed --bfile b", "in one way"),
        ("info --vcf a --pfile b", "in one way"),
        ("transform m --out o", "DATA is required"),
        ("import --bfile a", "OUT.zarr is required"),
    ],
)
def test_unclear_data_is_refused(line, message):
    with pytest.raises(InputError, match=message):
        parsed(line)


def test_in_a_configuration_they_yield_to_the_command_line(tmp_path):
    (config := tmp_path / "run.toml").write_text("bfile = 'a'\n")
    for line, data in (("", tmp_path / "a.bed"), ("--vcf b.vcf", "b.vcf")):
        flags = with_config(parsed(f"fit --config {config} {line}"), build_parsers()[1]["fit"])
        assert with_data(flags)["data"] == [str(data)]
