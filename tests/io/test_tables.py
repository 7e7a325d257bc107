"""Tables and text matrices, saved in the ways that people save them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from dasksir import InputError, open_matrix
from dasksir.io.tables.table_file import TableFile
from dasksir.io.tables.traits import ColumnReader
from dasksir.matrix.arrays import as_matrix

CLEAN = "sample,y,x\n007,1.5,2\nMüller,-0.25,1200\nc,NA,3\nd,4,4.125\ne,5,6\n"
IDS, Y = ["007", "Müller", "c", "d", "e"], [1.5, -0.25, np.nan, 4, 5]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def workbook():
    table = pd.read_csv(io.StringIO(CLEAN), dtype={"sample": str})
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        table.to_excel(writer, index=False, startrow=2)
        writer.sheets["Sheet1"]["A1"] = "Weights, 2024"
    return content.getvalue()


WAYS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "decimal comma": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "quoted decimal comma": "\n".join(
        '"' + line.replace(";", '","') + '"' for line in SEMICOLONS.split()
    ),
    "thousands": CLEAN.replace("1200", '"1,200.0"'),
    "unicode minus": CLEAN.replace("-", "−"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "title": "My study, spring 2024\n\n" + CLEAN,
    "padded title": "My study,,\n,,\n" + CLEAN,
    "title of three words": "My own study\n" + CLEAN.replace(",", " "),
    "comments": "# made by hand\n## v2\n" + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\nc", "\n\n,,\nc") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "upper case": CLEAN.replace("sample,y", "SAMPLE,Y"),
    "row names from R": CLEAN.replace("sample,", "").replace(",", " "),
    "no corner": CLEAN.replace("sample", ""),
    "#IID": CLEAN.replace("sample", "#IID"),
    **{f"missing as {code!r}": CLEAN.replace("NA", code) for code in ("", ".", "NaN", "#N/A")},
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "xlsx": workbook(),
}


def saved(folder, content):
    (path := folder / "table").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return path


def trait(path, name="y", kind=None, samples=None, by_order=False, **options):
    matrix = as_matrix(np.zeros((5, 1)))
    matrix.samples = pd.DataFrame(samples or {"IID": IDS})
    table, reader = TableFile(path).matched(matrix, by_order), ColumnReader(**options)
    return reader.trait(table, table.column(name), kind).reindex(range(5)), reader.notes


def with_values(folder, values, header="sample,y"):
    rows = [f"{'f,' * header.startswith('FID')}{i},{v}" for i, v in zip(IDS, values, strict=True)]
    return saved(folder, "\n".join([header, *rows]))


@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_clean_table_and_matrix(tmp_path, way):
    path = saved(tmp_path, WAYS[way])
    np.testing.assert_array_equal(trait(path)[0], Y)
    matrix = open_matrix(path)
    assert list(matrix.sample_ids) == IDS and [name.lower() for name in matrix.feature_ids] == [
        "y",
        "x",
    ]
    np.testing.assert_array_equal(np.asarray(matrix).T, [Y, [2, 1200, 3, 4.125, 6]])


@pytest.mark.parametrize(
    "header, name", [("FID IID y\n", "y"), ("#FID\tIID\ty\n", "y"), ("", "PHENO1")]
)
def test_plink_conventions_match_by_id(tmp_path, header, name):
    rows = "".join(
        f"1 {i} {-9 if np.isnan(v) else v}\n"
        for i, v in [*zip(IDS, Y, strict=True), ("z", 1)][::-1]
    )
    values, notes = trait(saved(tmp_path, header + rows), name)
    np.testing.assert_array_equal(values, Y)
    assert "-9 is read as missing" in notes[0]


def test_family_ids_tell_equal_iids_apart(tmp_path):
    samples = {"FID": list("aabbc"), "IID": list("12121")}
    values, _ = trait(saved(tmp_path, "FID IID y\nb 1 3.5\na 1 7\n"), samples=samples)
    np.testing.assert_array_equal(values, [7, np.nan, 3.5, np.nan, np.nan])


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN + "d,1,1\n", "duplicate sample IDs: 'd' .*lines 5 and 7"),
        ("sample,y\nq,1\nr,2\n", "no sample in common.*'q'.*'007'"),
        (CLEAN.replace("007", "7"), "leading zeros"),
        ("y\n1\n2\n3\n4\n5\n", "--by-order"),
        (CLEAN.replace("d,4", "d,dead"), "line 5, column y: 'dead' is not a number"),
        (CLEAN.replace("d,4", "d,inf"), "line 5, column y: the value is infinite"),
        (CLEAN.replace("y,x", "y,y"), "2 columns named 'y'"),
        (CLEAN[:-4], "line 6: 2 fields instead of 3"),
        ("sample\ty\nc\t1,200\nd\t3,400\n", "--decimal"),
        ("sample,y\n", "no samples"),
        ("", "is empty"),
        pytest.param(WAYS["gzip"][:-12], "truncated", id="truncated gzip"),
        pytest.param(bytes(range(256)), "not text", id="binary"),
    ],
)
def test_table_errors_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.*{message}"):
        trait(saved(tmp_path, content))


def test_minus_nine_among_similar_values_needs_a_decision(tmp_path):
    path = with_values(tmp_path, [-9, -8, -12, 3, 0])
    with pytest.raises(InputError, match="--minus-nine"):
        trait(path)
    assert trait(path, minus_nine="value")[0][0] == -9 and np.isnan(
        trait(path, minus_nine="missing")[0][0]
    )


def test_zero_one_two_is_never_guessed_silently(tmp_path):
    values, notes = trait(with_values(tmp_path, [0, 1, 2, 2, 1]))
    assert list(values) == [0, 1, 2, 2, 1] and "--trait-type" in notes[0]
    path = with_values(tmp_path, [0, 1, 2, 2, 1], "FID,IID,y")
    with pytest.raises(InputError, match="--trait-type"):
        trait(path)
    assert list(trait(path, kind="case-control")[0].cat.codes) == [-1, 0, 1, 1, 0]


def test_text_labels_are_classes(tmp_path):
    values, _ = trait(with_values(tmp_path, ["ill", "well", "NA", "None", "ill"]))
    assert list(values.cat.categories) == ["None", "ill", "well"] and values.isna().sum() == 1


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN.replace("4.125", "high"), r"line 5, column 3 \(x\): 'high' is not a number"),
        (CLEAN.replace("4.125", "inf"), "line 5, column 3 .*infinite"),
        (CLEAN.replace("4.125", "4_1"), "'4_1' is not a number"),
        (CLEAN + CLEAN, "line 7: the row 'sample' holds text"),
        ("sample,a\n", "no rows of numbers"),
    ],
)
def test_matrix_errors_name_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        open_matrix(saved(tmp_path, content))


def test_samples_in_columns_with_annotations_and_a_class_row(tmp_path):
    text = "gene,symbol,s1,s2\nkind,,x,y\ng1,TP53,1,2\ng2,MYC,3,4\ng3,RB1,5,6\n"
    matrix = open_matrix(saved(tmp_path, text))
    assert np.asarray(matrix).tolist() == [[1, 3, 5], [2, 4, 6]]
    assert matrix.samples.to_dict("list") == {"IID": ["s1", "s2"], "kind": ["x", "y"]}
    assert "samples are taken to be in columns" in " ".join(matrix.notes)


@pytest.mark.parametrize(
    "content",
    [
        '"",ID,y\n1,5,0.5\n2,9,0.9\n3,3,0.3\n4,2,0.2\n5,1,0.1\n',
        "no,animal,y\n1,5,0.5\n2,9,0.9\n3,3,0.3\n4,2,0.2\n5,1,0.1\n",
        "1 5 0.5\n2b 2b NA\n3 3 0.3\n4 2 0.2\n5 1 0.1\n",
    ],
)
def test_row_numbers_and_families_are_not_taken_for_numeric_ids(tmp_path, content):
    name = "y" if "y" in content else "PHENO1"
    values, _ = trait(saved(tmp_path, content), name, samples={"IID": list("12345")})
    np.testing.assert_array_equal(values, [0.1, 0.2, 0.3, np.nan, 0.5])


def test_plink_ids_that_count_from_zero_are_still_ids(tmp_path):
    samples = {"FID": list("01234"), "IID": list("01234")}
    path = saved(tmp_path, "FID IID y\n4 4 0.4\n9 9 0.9\n2 2 0.2\n1 1 0.1\n0 0 7\n")
    np.testing.assert_array_equal(trait(path, samples=samples)[0], [7, 0.1, 0.2, np.nan, 0.4])


def test_long_class_codes_stay_apart(tmp_path):
    values, _ = trait(with_values(tmp_path, range(20210101, 20210106)), kind="categorical")
    assert list(values) == [str(code) for code in range(20210101, 20210106)]


@pytest.mark.parametrize("header, row", [(",IID,FID,a,b", "{k},{id},{k}"), ("animal,a,b", "{id}")])
def test_a_matrix_keeps_numeric_ids_out_of_its_features(tmp_path, header, row):
    ids = [str(1000 + 7 * k % 10) for k in range(10)]
    rows = [row.format(k=k, id=each) + f",{k / 4},1" for k, each in enumerate(ids)]
    matrix = open_matrix(saved(tmp_path, "\n".join([header, *rows])))
    assert list(matrix.sample_ids) == ids and list(matrix.feature_ids) == ["a", "b"]


def test_a_common_word_among_measurements_is_an_error(tmp_path):
    rows = [f"s{k},{'<LOD' if k % 3 else k / 7},1" for k in range(30)]
    with pytest.raises(InputError, match="'<LOD' is not a number"):
        open_matrix(saved(tmp_path, "\n".join(["sample,a,b", *rows])))


def test_geo_keeps_both_channels_and_repeated_tags(tmp_path):
    lines = [
        '!Sample_characteristics_ch2\t"age: 20"\t"age: 22"',
        '!Sample_characteristics_ch1\t"age: 31"\t"drug: B"',
        '!Sample_characteristics_ch1\t"drug: A"\t"age: 45"',
        '!Sample_characteristics_ch1\t"drug: C"\t""',
        "!series_matrix_table_begin",
        '"ID_REF"\t"GSM1"\t"GSM2"',
        '"p1"\t0.1\t0.2',
        "!series_matrix_table_end",
    ]
    matrix = open_matrix(saved(tmp_path, "\n".join(lines)))
    assert matrix.samples.to_dict("list") == {
        "IID": ["GSM1", "GSM2"],
        "age": ["31", "45"],
        "drug": ["A", "B"],
        "age_ch2": ["20", "22"],
        "drug_2": ["C", ""],
    }
    assert "'age_ch2', 'drug_2'" in " ".join(matrix.notes)
