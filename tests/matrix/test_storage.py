"""Packed and sparse features give what dense NumPy gives, and stay packed or sparse."""

import os
import subprocess
import sys

import numpy as np
import pytest
from bed_reader import open_bed, to_bed
from numba.core import codegen
from scipy import sparse

from dasksir import LassoSIR, open_matrix
from dasksir.matrix.journal import Journal
from dasksir.matrix.lookups import looked_up_products
from dasksir.matrix.packed import Calls
from dasksir.matrix.powers import power_sums
from dasksir.matrix.reader import dense
from dasksir.matrix.storage import compacted, standardised
from dasksir.matrix.tiles import weighted_gram


def counts(n, p, seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random((n, p)) < 0.05, np.nan, rng.binomial(2, 0.1, (n, p))), rng


FORMS = {
    "packed": (lambda X: X, Calls),
    "sparse": (lambda X: sparse.csr_array(1.5 * X), sparse.csc_array),
    "dense": (lambda X: 1.5 * X, np.ndarray),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n, p, k", [(5, 1, 1), (203, 67, 4), (4101, 6, 3)])
def test_every_product_agrees_with_numpy(form, n, p, k):
    (X, rng), (convert, kind) = counts(n, p, n), FORMS[form]
    stored, X = compacted(convert(X), None), X * (1 if form == "packed" else 1.5)
    assert isinstance(stored, kind) or n < 10
    mean, scale, rows = rng.random(p), 1 + rng.random(p), rng.permutation(n)[: n - 2]
    Z = np.nan_to_num((X - mean) / scale).T
    columns, vectors = standardised(stored, mean, scale, None), rng.normal(size=(n, k))
    coefs, is_used = rng.normal(size=(k, p)) * (rng.random((k, p)) < 0.5), rng.random(n) < 0.7
    np.testing.assert_allclose(columns.times(vectors), Z @ vectors, atol=1e-10)
    np.testing.assert_allclose(columns.combined(coefs), coefs @ Z, atol=1e-10)
    for samples in (rows, slice(1, n - 1)):
        some = columns.of_samples(samples)
        np.testing.assert_allclose(some.values(), Z[:, samples], atol=1e-12)
        np.testing.assert_allclose(some.times(vectors[2:]), Z[:, samples] @ vectors[2:], atol=1e-10)
    expected = [Z @ vectors, Z**2 @ vectors, *(Z**power @ is_used for power in (2, 3, 4))]
    found = power_sums(columns, vectors, is_used)
    np.testing.assert_allclose(found, np.column_stack(expected), atol=1e-8)


def test_counts_by_label():
    X, rng = counts(131, 9, 0)
    labels = rng.integers(-1, 4, len(X))
    found = Calls.of(X, None).census(labels, 4)
    for code, is_code in enumerate([X == 2, np.isnan(X), X == 1, X == 0]):
        np.testing.assert_array_equal(found[code], [is_code[labels == h].sum(0) for h in range(4)])


@pytest.mark.parametrize("stray", [0.5, 3, -1])
def test_one_other_value_anywhere_prevents_packing(stray):
    X, _ = counts(50, 200, 0)
    X[-1, -1] = stray
    assert Calls.of(X, None) is None


def test_a_bed_is_read_packed_and_as_bed_reader_reads_it(cohort):
    reader, features = open_matrix(cohort.bed).reader, np.array([0, 1, 2, 77, 1499])
    calls = reader.read_features(slice(3, 298), features)
    assert calls.nbytes == len(features) * 300 // 4
    expected = open_bed(cohort.bed).read(np.s_[3:298, features], dtype="int8")
    np.testing.assert_array_equal(calls.toarray(), expected)


@pytest.mark.parametrize("features", ["", "+avx2,+fma"])
def test_other_processors_decode_calls_alike(features, tmp_path):
    if features and "+avx2" not in codegen.get_host_cpu_features():
        pytest.skip("this processor lacks AVX2")
    program = """if True:
        import numpy as np
        from dasksir.matrix.packed import Calls, PackedColumns
        X = np.random.default_rng(0).choice([0, 1, 2, np.nan], (37, 5))
        values = PackedColumns(Calls.of(X, None), np.full(5, 0.5), np.full(5, 2.0)).values()
        assert (values.T == np.nan_to_num(X - 0.5) / 2).all()
    """
    processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    variables = os.environ | processor | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=variables, check=True)


def test_a_sparse_matrix_is_never_made_dense(monkeypatch):
    rng = np.random.default_rng(0)
    X, types = sparse.random_array((900, 2500), density=0.05, rng=rng).tolil(), np.arange(900) % 3
    X[:, :3] = 2.0 * (types[:, None] == np.arange(3)) * (rng.random((900, 3)) < 0.6)
    expected, sizes, toarray = (
        LassoSIR().fit(X.toarray(), types.astype(str)),
        [],
        sparse.csc_array.toarray,
    )

    def watched(self, *args, **options):
        sizes.append(min(self.shape))
        return toarray(self, *args, **options)

    monkeypatch.setattr(sparse.csc_array, "toarray", watched)
    model = LassoSIR().fit(X.tocsr(), types.astype(str))
    assert model.n_directions_ == 2 and max(sizes) <= 400
    np.testing.assert_allclose(model.directions_, expected.directions_, atol=1e-7)


def test_beds_of_several_chromosomes_stay_packed(tmp_path):
    X, rng = counts(37, 30, 5)
    ids, paths = np.array([f"s{i}" for i in range(37)]), [tmp_path / f"{k}.bed" for k in range(3)]
    for k, (path, order) in enumerate(
        zip(paths, [slice(None), rng.permutation(37), slice(None)], strict=True)
    ):
        names = {"iid": ids[order], "sid": [f"v{k}_{j}" for j in range(10)]}
        to_bed(path, X[order, 10 * k : 10 * k + 10].copy(), names)
    reader, expected = open_matrix(paths).reader, np.nan_to_num(X, nan=-127)
    for features in ([3], [12, 13], [0, 9, 10, 19, 20, 29], [1, 25]):
        calls = reader.read_features(slice(2, 35), np.array(features))
        assert isinstance(calls, Calls)
        np.testing.assert_array_equal(calls.toarray(), expected[2:35, features])


@pytest.mark.parametrize("form", FORMS)
def test_tiles_agree_with_numpy(form):
    (X, rng), (convert, _) = counts(4500, 300, 1), FORMS[form]
    X *= rng.random(X.shape) < 0.2  # sparse enough for the sparse Gram matrix
    stored, X = compacted(convert(X), None), X * (1 if form == "packed" else 1.5)
    mean, scale, rows = 2 * rng.random(300), 1 + rng.random(300), rng.permutation(4500)[:4200]
    columns, Z = standardised(stored, mean, scale, None), np.nan_to_num((X - mean) / scale).T
    vectors = rng.normal(size=(4500, 53))
    weights = rng.random(4500)
    np.testing.assert_allclose(weighted_gram(columns, weights), Z * weights @ Z.T, atol=1e-9)
    some = Z[:, rows[:4197]]
    plain = weighted_gram(columns.of_samples(rows[:4197]), np.ones(4197))
    np.testing.assert_allclose(plain, some @ some.T, atol=1e-9)
    if form == "packed":
        found = looked_up_products(columns.of_samples(rows), vectors[rows].T.astype(np.float32))
        np.testing.assert_allclose(found.T, Z[:, rows] @ vectors[rows], atol=1e-3)


def test_a_full_column_far_from_zero_keeps_its_digits_in_a_sparse_gram_matrix():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(650, 40)) * (rng.random((650, 40)) < 0.03)
    X[:, 0] = 1.7e9 + rng.normal(size=650)
    columns = standardised(sparse.csc_array(X), X.mean(axis=0), X.std(axis=0), None)
    gram = weighted_gram(columns, np.ones(650))
    np.testing.assert_allclose(gram / 650, np.corrcoef(X.T), atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_gathered_values_come_back_from_a_checkpoint(form, tmp_path):
    (X, rng), (convert, _) = counts(37, 9, 0), FORMS[form]
    stored = compacted(convert(X * (rng.random(X.shape) < 0.2)), None)[np.arange(3, 30), :]
    journal = Journal(tmp_path)
    journal.answer("gather", lambda: {"columns": stored})
    journal.save()
    replayed = Journal(tmp_path).answer("gather", None)["columns"]
    assert type(replayed) is type(stored)
    np.testing.assert_array_equal(dense(replayed), dense(stored))
