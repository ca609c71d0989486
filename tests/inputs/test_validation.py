import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from scipy.sparse.linalg import LinearOperator

import hwf_sklearn as hwf

from ..helpers import assert_exact, every, problem, refining

FORMS = {
    "lists": lambda X, y: (X.tolist(), y.tolist()),
    "matrix": lambda X, y: (X.view(np.matrix), y[:, None].view(np.matrix)),
    "fortran": lambda X, y: (np.asfortranarray(X), y),
    "strided": lambda X, y: (np.repeat(X, 2, axis=1)[::-1, ::2], np.repeat(y, 2)[::-2]),
    "pandas": lambda X, y: (pd.DataFrame(X), pd.Series(y)),
    "nullable pandas": lambda X, y: (pd.DataFrame(X).convert_dtypes(), pd.DataFrame(y)),
    "big-endian": lambda X, y: (X.astype(">f8"), y.astype(">f8")),
}


@pytest.mark.parametrize("form", FORMS)
def test_containers_and_layouts(form):
    X, y, coef = problem()
    given = FORMS[form](X, y)
    model = hwf.AnchoredAMP().fit(*given)
    assert_exact(model, coef)
    assert model.score(*given) == pytest.approx(1)


@pytest.mark.parametrize("orientation", ["row", "column"])
def test_matlab_files(tmp_path, orientation):
    X, y, coef = problem(dtype=complex)
    io.savemat(tmp_path / "run.mat", {"A": X, "y": y}, oned_as=orientation)
    saved = io.loadmat(tmp_path / "run.mat")
    assert_exact(hwf.AnchoredAMP().fit(saved["A"], saved["y"]), coef)


@refining
@pytest.mark.parametrize(
    "mask_type, count_type, measurement",
    [(bool, np.uint8, "amplitude"), (np.uint8, np.uint16, "intensity"), (int, int, "intensity")],
)
def test_integer_counts_do_not_overflow(Estimator, mask_type, count_type, measurement):
    X, coef = np.random.default_rng(0).integers(2, size=(160, 100)), np.zeros(100)
    coef[[3, 20, 50, 77]] = 90, 70, 50, 31
    y = (X @ coef) ** (2 if measurement == "intensity" else 1)
    model = Estimator(measurement=measurement).fit(X.astype(mask_type), y.astype(count_type))
    assert_exact(model, coef)
    np.testing.assert_allclose(model.predict(X.astype(mask_type)), y, atol=1e-6)


def spoilt(values, entry):
    values = values.copy()
    values.flat[7] = entry
    return values


BAD_DATA = [
    (lambda X, y: (spoilt(X, np.nan), y), "X contains NaN"),
    (lambda X, y: (spoilt(X, -np.inf), y), "X contains .*infinity"),
    (lambda X, y: (spoilt(X + 0j, complex(0, np.inf)), y), "X contains .*infinity"),
    (lambda X, y: (sparse.csr_array(spoilt(X, np.nan)), y), "X contains NaN"),
    (lambda X, y: (X, spoilt(y, np.nan)), "y contains NaN.*masked_invalid"),
    (lambda X, y: (X, pd.Series([None, *y[1:]], dtype=object)), "y contains NaN"),
    (lambda X, y: (np.ma.masked_greater(X, 1), y), "X has masked entries"),
    (lambda X, y: (X, y + 0j), "Complex data not supported"),
    (lambda X, y: (X, y[1:]), "inconsistent numbers of samples"),
    (lambda X, y: (X.T, y), r"X\.T"),
    (lambda X, y: (X, np.array([y, y])), r"y\.T"),
    (lambda X, y: (X, y[:, None, None]), "y must have shape"),
    (lambda X, y: (X[0], y), "Expected 2D array"),
    (lambda X, y: (X.astype(str), y), "must be numeric"),
    (lambda X, y: ([[1, 2], [3]], y), "rectangular"),
    (lambda X, y: (X.astype("f4") * np.float32(1e-30), y * 1e30), "too large for float32"),
]


@pytest.mark.parametrize("spoil, message", BAD_DATA)
def test_bad_data_is_named_and_leaves_the_fit_alone(spoil, message):
    X, y, coef = problem()
    model = hwf.AnchoredAMP().fit(pd.DataFrame(X).add_prefix("c"), y)
    before = dict(vars(model))
    with pytest.raises(ValueError, match=message):
        model.fit(*spoil(X, y))
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())
    assert_exact(model, coef)


def test_predict_suggests_the_transpose():
    X, y, _ = problem()
    with pytest.raises(ValueError, match=r"X\.T"):
        hwf.AnchoredAMP().fit(X, y).predict(X.T)


@every
def test_every_parameter_is_checked(Estimator):
    X, y, _ = problem(20, 10)
    for name in Estimator().get_params():
        depends_on_X = name in ("groups", "always_select")
        message = name if depends_on_X else f"'{name}' parameter of {Estimator.__name__}"
        for value in ("nonsense", np.nan, -1.5, [-11]):
            with pytest.raises(ValueError, match=message):
                Estimator(**{name: value}).fit(X, y)


@pytest.mark.parametrize(
    "X",
    [
        np.broadcast_to(np.float32(1), (1000, 10**11)),
        sparse.coo_array((1000, 10**13)),
        LinearOperator((1000, 10**13), abs, abs, dtype=float),
    ],
    ids=["array", "sparse", "operator"],
)
def test_oversized_requests_are_refused(X):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB .* limit is [\d,.]+ GB"):
        hwf.AnchoredAMP().fit(X, np.ones(1000))


def test_the_memory_limit_can_be_set(monkeypatch):
    X, y, _ = problem()
    monkeypatch.setenv("HWF_SKLEARN_MEMORY_GB", "0.0001")
    with pytest.raises(MemoryError, match="HWF_SKLEARN_MEMORY_GB"):
        hwf.AnchoredAMP().fit(X, y)
    monkeypatch.setenv("HWF_SKLEARN_MEMORY_GB", "plenty")
    with pytest.raises(ValueError, match="positive number of gigabytes"):
        hwf.AnchoredAMP().fit(X, y)


def test_no_seed_means_numpys_global_one():
    X, y, _ = problem(600, 100, 3)
    curves = []
    for seed in (0, 0, 1):
        np.random.seed(seed)  # noqa: NPY002
        curves.append(hwf.HadamardWirtingerFlow(init="random").fit(X, y).loss_curve_.tolist())
    assert curves[0] == curves[1] != curves[2]
