"""Text past a stated limit is refused before it fills the memory."""

import gzip
import zipfile

import numpy as np
import pytest

from dasksir import InputError, open_matrix
from dasksir.io.tables.table_file import TableFile
from dasksir.io.text.limits import ANY_EXPANSION, TABLE_LINES
from dasksir.io.text.lines import lines_of


@pytest.mark.parametrize(
    "piece, count, message",
    [
        ("x", TABLE_LINES.characters + 1, "line 2: longer than 50,000,000 characters"),
        ("1,", TABLE_LINES.columns, "line 2: more than 1,000,000 columns"),
    ],
)
def test_a_line_past_a_limit(tmp_path, piece, count, message):
    (path := tmp_path / "table").write_text("IID,y\n" + piece * count)
    with pytest.raises(InputError, match=message):
        TableFile(path)


@pytest.mark.parametrize("read", [TableFile, open_matrix])
def test_gzip_that_expands_too_far(tmp_path, read):
    (path := tmp_path / "table.gz").write_bytes(gzip.compress(b"0,0\n" * 2**20) * 100)
    with pytest.raises(InputError, match="table.gz unpacks to more than 500 times"):
        read(path)


def test_a_workbook_that_expands_too_far(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(ANY_EXPANSION + 1))
    with pytest.raises(InputError, match="t.xlsx unpacks to more than 100 times"):
        TableFile(path)


def test_very_sparse_counts_are_within_the_limit(tmp_path):
    counts = np.random.default_rng(0).poisson(0.002, 2**17)
    line = (",".join(map(str, counts)) + "\n").encode()
    (path := tmp_path / "counts.gz").write_bytes(gzip.compress(line) * 260)
    assert sum(map(len, lines_of(path))) == 260 * len(line) > ANY_EXPANSION
