"""A few hundred quick fits that reach every estimator and option, for ``compare.py --identical``.

Only public names are used, so that any commit can run them.
"""

import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import compact
import dense_families
import families
import numpy as np
import table_families
import target_families
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone

import hwf_sklearn as hwf
from hwf_sklearn import inspection, sensing, solvers, tuning
from hwf_sklearn.datasets import make_sparse_phase_retrieval

#: Runs one fit, and returns what it has found by name.
QuickFit = Callable[[], dict[str, Any]]
NamedFits = Iterator[tuple[str, QuickFit]]
PAPERS = (hwf.HadamardWirtingerFlow, hwf.SpartaSupport, hwf.HWFSupportSelector)
SPARSE = (*PAPERS, hwf.AnchoredAMP)
REFINING = (*SPARSE, hwf.PhaseRetrieval)
LINK = {"fit_link": "auto"}


def fingerprint(value: Any) -> str:
    """Return a hash of every bit of a value, with its type and its shape."""
    if isinstance(value, list | tuple):
        text = " ".join(map(fingerprint, value))
    elif isinstance(value, dict):
        text = fingerprint(sorted(value.items()))
    elif isinstance(value, np.ndarray) and value.dtype != object:
        text = f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif hasattr(value, "__dict__"):
        text = fingerprint(vars(value))
    else:
        text = repr(value)
    return hashlib.sha256(f"{type(value).__name__} {text}".encode()).hexdigest()


def fingerprints(quick_fit: QuickFit) -> dict[str, str]:
    """Run a fit, and return the hash of each thing that it found, its warnings, and any error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = {name: fingerprint(value) for name, value in quick_fit().items()}
        except (TypeError, ValueError) as error:
            found = {"error": repr(error)}
    found["warnings"] = repr([warning.message for warning in caught])
    return found


def fit(Estimator: Any, options: dict[str, Any], X: Any, y: Any, **arguments: Any) -> dict:
    """Return the fitted attributes, the predictions and the score."""
    model = Estimator(random_state=0, **options).fit(X, y, **arguments)
    attributes = {name: value for name, value in vars(model).items() if name.endswith("_")}
    return attributes | {"predict": model.predict(X), "score": model.score(X, y)}


def problem(m: int = 160, n: int = 120, k: int = 4, seed: int = 0, **options: Any) -> tuple:
    return make_sparse_phase_retrieval(m, n, k, random_state=seed, **options)


def table(seed: int, m: int = 200, n: int = 40, dtype: type = float) -> tuple:
    """Return correlated columns, a field on four of them, and the generator that drew them."""
    rng = np.random.default_rng(seed)
    X = table_families.autoregressive(rng, m, n, rho=0.9, dtype=dtype)
    field = X[:, [4, 5, 17, 30]] @ rng.choice([-1, -0.7, 0.7, 1], 4)
    return X, field / field.std(), rng


def noisy(y: np.ndarray, rng: np.random.Generator, level: float = 0.05) -> np.ndarray:
    return rng.normal(y, level * y.std())


def gaussian_fits() -> NamedFits:
    for Estimator, dtype, noise in itertools.product(REFINING, ("f8", "c16", "f4"), (0, 0.1)):
        X, y, _ = problem(dtype=dtype, noise=noise)
        yield f"{Estimator.__name__} {dtype} {noise}", partial(fit, Estimator, {}, X, y)
    for Estimator, (m, k) in itertools.product(REFINING, [(30, 6), (60, 9), (110, 16)]):
        X, y, _ = problem(m, 150, k, seed=m, noise=0.02)
        yield f"{Estimator.__name__} {m} rows", partial(fit, Estimator, {"n_restarts": 20}, X, y)


def published_fits() -> NamedFits:
    for dtype in (float, complex):
        X, y, _ = problem(120, 24, 2, dtype=dtype)
        for name in hwf.baselines.__all__:
            Estimator = getattr(hwf.baselines, name)
            options = {"max_iter": 60} if "max_iter" in Estimator().get_params() else {}
            yield f"{name} {dtype}", partial(fit, Estimator, options, X, y)
        for Estimator, size in itertools.product(PAPERS, (None, 2)):
            options = {"refine": False, "n_nonzero_coefs": size, "n_restarts": 3, "max_iter": 300}
            name = f"{Estimator.__name__} {dtype} {size}"
            yield name, partial(fit, Estimator, options, X, y, sample_weight=1 + np.arange(120) % 3)


class Thresholding(solvers.Solver):
    def step(self) -> np.ndarray:
        fields = self.design.forward(self.signals)
        gaps = fields - np.sqrt(self.y.clip(0)) * np.sign(fields)
        signals = self.signals - self.design.adjoint(gaps) / fields.shape[1]
        self.signals = signals * (abs(signals) >= np.sort(abs(signals))[:, [-10]])
        return np.mean(gaps**2, axis=1)


OPTIONS: list[dict[str, Any]] = [
    {"n_nonzero_coefs": 2},
    {"n_nonzero_coefs": 9},
    {"n_restarts": 3, "max_iter": 5},
    {"tol": 0.2},
    {"fit_intercept": True},
    {"fit_offset": True},
    {"fit_offset": False},
    {"fit_link": True},
    {"fit_link": False},
    {"real": True},
    {"positive": True},
    {"measurement": "amplitude"},
    {"groups": np.arange(40) // 2},
    {"groups": np.arange(40) // 4, "n_nonzero_coefs": 2},
    {"always_select": [0, 1], "n_nonzero_coefs": 7},
    {"n_jobs": 2},
]


def option_fits() -> NamedFits:
    for number, options in enumerate(OPTIONS):
        for seed, dtype in enumerate([float, float, complex]):
            X, field, rng = table(seed, dtype=dtype)
            y = noisy(abs(field + seed) ** 2, rng, level=0.05 * seed)
            Estimator = PAPERS[(number + seed) % 3]
            yield f"{number} {list(options)} {seed}", partial(fit, Estimator, options, X, y)
    X, y, coef = problem(noise=0.03)
    for Estimator, options in [
        (hwf.HadamardWirtingerFlow, {"init": "random", "init_scale": 0.02}),
        (hwf.HadamardWirtingerFlow, {"step_size": 0.1}),
        (hwf.HadamardWirtingerFlow, {"refine": False, "sparsity_tol": 0.2, "max_iter": 200}),
        (hwf.AnchoredAMP, {"damping": 0.3, "positive": True}),
        (solvers.SparseRegressor, {"solver": Thresholding}),
        (hwf.PhaseRetrieval, {"prior": "dense", "positive": True}),
        (hwf.PhaseRetrieval, {"prior": "dense", "fit_offset": True}),
        (hwf.PhaseRetrieval, {"support": np.arange(120) % 7 > 0}),
        (hwf.PhaseRetrieval, {"signal_shape": (10, 12), "n_nonzero_coefs": 6}),
    ]:
        yield f"{Estimator.__name__} {list(options)}", partial(fit, Estimator, options, X, y)
    for Estimator in REFINING:
        name = Estimator.__name__
        yield f"{name} coef_init", partial(fit, Estimator, {}, X, y, coef_init=coef + 0.01)
        yield f"{name} warm_start", partial(fit_twice, Estimator(warm_start=True), X, y)


def fit_twice(model: Any, X: Any, y: Any) -> dict[str, Any]:
    model = clone(model).set_params(random_state=0)
    return {"coef_": model.fit(X, y).fit(X[:-9], y[:-9]).coef_, "solver_": model.solver_}


def data_fits() -> NamedFits:
    """Yield fits to each kind of storage, and to each fault of a detector or of a user."""
    X, y, coef = problem(240, 100)
    rng = np.random.default_rng(0)
    flags = 1.0 * (rng.random((240, 100)) < 0.04)
    levels = np.eye(6)[rng.integers(6, size=240)]
    dates = np.c_[1e6 + X[:, :1], X[:, 1:]]
    cases = {
        "sparse": (sparse.csr_array(X * (abs(X) > 1)), (X * (abs(X) > 1) @ coef) ** 2),
        "operator": (aslinearoperator(X), noisy(y, rng)),
        "int8": (np.sign(X).astype(np.int8), (np.sign(X) @ coef) ** 2),
        "masks": (1.0 * (X > 0), noisy(((X > 0) @ coef) ** 2, rng, level=0.01)),
        "masked": (X, np.ma.array(noisy(y, rng), mask=np.arange(240) % 9 == 0)),
        "counts": (X, rng.poisson(y)),
        "outliers": (X, np.where(np.arange(240) % 50 == 0, 30, noisy(y, rng, level=0.01))),
        "saturated": (X, np.minimum(y, 2)),
        "decibels": (X, 10 * np.log10(y)),
        "baseline": (X, noisy(y, rng) + 3),
        "complex behind real": (X, y + (X @ coef[::-1]) ** 2),
        "flags": (np.c_[X[:, :9], flags], (X[:, 0] + X[:, 1] + 4 * flags[:, 0]) ** 2),
        "levels": (np.c_[levels, X[:, :9]], (levels @ np.arange(1, 7)) ** 2),
        "dates": (dates, noisy((X[:, 0] + X[:, 1]) ** 2, rng)),
        "twins": (np.c_[X, 2 * X, X + 1], noisy(y, rng)),
        "copied rows": (np.r_[X, X[:50]], np.r_[y, y[:50]]),
        "compressible": (X, (X @ (rng.normal(size=100) / np.arange(1, 101) ** 1.5)) ** 2),
        "gaps": (X, np.where(np.arange(240) % 9 == 0, -1, rng.poisson(50 * y))),
        "no light": (X, 0 * y),
        "zero X": (0 * X, y),
    }
    for number, (name, (X, y)) in enumerate(cases.items()):
        for Estimator in (PAPERS[number % 3], REFINING[3 + number % 2]):
            yield f"{name} {Estimator.__name__}", partial(fit, Estimator, {"n_restarts": 16}, X, y)


def table_fits() -> NamedFits:
    named_families = table_families.tuning_families(None) | table_families.FURTHER
    for seed, (name, family) in enumerate(named_families.items()):
        X, y, _ = table_families.planted(family, noise=0.1 * (seed % 2), seed=seed)
        yield name, partial(fit, PAPERS[seed % 3], {}, X, y)
    links = target_families.TUNING_LINKS | target_families.FURTHER_LINKS
    for seed, (name, link) in enumerate(links.items()):
        X, field, rng = table(seed)
        y = 1.0 * link(field, rng)
        weights = rng.exponential(size=200) if seed % 2 else None
        yield name, partial(fit, PAPERS[seed % 3], LINK, X, y, sample_weight=weights)
        yield f"{name}, options", partial(fit, PAPERS[2], OPTIONS[seed % len(OPTIONS)], X, y)
    for seed, ((name, null), m) in enumerate(
        itertools.product(target_families.NULLS.items(), (50, 150, 1000))
    ):
        X, _, rng = table(seed, m)
        options = [{}, {"fit_link": False}, {"n_nonzero_coefs": 3}, {}][seed % 4]
        yield f"no signal: {name} {m}", partial(fit, PAPERS[seed % 3], options, X, null(rng, m))
    for seed, (name, (size, law)) in enumerate(target_families.TUNING_LAWS.items()):
        X, _, rng = table(seed)
        y = law(X.T[:size], rng.normal(size=len(X)))
        yield name, partial(fit, hwf.HWFSupportSelector, OPTIONS[seed % len(OPTIONS)], X, y)
    X, field, rng = table(0)
    labels = np.array(["low", "middle", "high"])[np.digitize(field, [-0.5, 0.5])]
    yield "labels", partial(fit, hwf.HWFSupportSelector, {}, X, labels)
    guess = np.linalg.lstsq(X, field, rcond=None)[0].round(3)
    yield (
        "peak from a guess",
        partial(fit, PAPERS[0], LINK, X, np.exp(-(field**2)), coef_init=guess),
    )


def selector_fits() -> NamedFits:
    """Yield fits of curves to each kind of y and of table, under each option of the selector."""
    X, field, rng = table(0, m=300)
    noise = 0.2 * rng.normal(size=300)
    several = X[:, 0] + X[:, 10] ** 2 + X[:, 20] * X[:, 35] + noise
    codes = np.argmax(3 * X[:, [0, 12, 24]] + rng.gumbel(size=(300, 3)), axis=1)
    visits = X[:50].repeat(6, axis=0) + 0.3 * X[::-1]
    cases = {
        "several fields": (X, several),
        "coded classes": (X, codes),
        "named classes": (X, codes.astype(str)),
        "grades": (X, np.digitize(field + noise, [-1, 0, 1])),
        "heavy tail": (X, np.exp(2 * field + noise)),
        "skewed and missing": (np.where(rng.random(X.shape) < 0.03, -999, np.exp(X)), several),
        "repeated visits": (visits, visits[:, 3] + rng.normal(size=50).repeat(6) + noise),
        "sparse": (sparse.csr_array(X * (abs(X) > 0.5)), several),
        "spread": (X, noise * np.exp(X[:, 7])),
        "square": (X, field**2 + noise),
    }
    all_options = [
        {"fdr": 0.05},
        {"max_fields": 1},
        {"n_nonzero_coefs": 2},
        {"n_nonzero_coefs": 50},
        {"groups": lambda name: int(name[1:]) // 2, "fdr": 0.1},
    ]
    for number, (name, (X, y)) in enumerate(cases.items()):
        for options in ({}, all_options[number % 5], all_options[(number + 2) % 5]):
            yield f"{name} {list(options)}", partial(fit, hwf.HWFSupportSelector, options, X, y)
    for name in ("several fields", "coded classes"):
        yield f"{name}, inspected", partial(inspected, {}, *cases[name], None)


def tall_fits() -> NamedFits:
    X, field, rng = table(0, m=17_000, n=32)
    weights, strays = rng.exponential(size=17_000), np.arange(17_000) % 300 == 0
    X[:, 0], X[:, 1] = np.arange(17_000) % 2000 == 7, X[:, 1] > 0
    for name, y, options, arguments in [
        ("exact", field**2, {}, {}),
        ("weighted", noisy(field**2, rng), {}, {"sample_weight": weights}),
        ("groups", noisy(field**2, rng), {"groups": np.arange(32) // 2}, {}),
        ("outliers", np.where(strays, 50, noisy(field**2, rng)), {}, {}),
        ("peak", noisy(np.exp(-(field**2)), rng), {}, {}),
        ("amplitudes", noisy(abs(field), rng), {}, {}),
        ("weak", noisy(field**2, rng, level=10), {}, {}),
        ("weak, no link", noisy(field**2, rng, level=10), {"fit_link": False}, {}),
        ("rare flag", noisy((field + 6 * X[:, 0]) ** 2, rng), {}, {}),
        ("common flag", noisy((field + 6 * X[:, 1]) ** 2, rng), {}, {}),
        ("unrelated", weights, {}, {}),
        ("several fields", noisy(X[:, 3] + X[:, 12] * X[:, 24], rng), {"fdr": 0.05}, {}),
    ]:
        yield name, partial(fit, hwf.HWFSupportSelector, options, X, y, **arguments)


def many_target_fits() -> NamedFits:
    X, _, coef = problem(200, 24, dtype=complex)
    rng = np.random.default_rng(0)
    few = abs(X @ np.array([np.roll(coef, shift) for shift in range(10)]).T) ** 2
    dense = abs(X @ families.normal(rng, 24, 20, dtype=complex)) ** 2
    masked = np.ma.array(few, mask=np.arange(200)[:, None] % 10 == np.arange(10) % 2)
    for Estimator in REFINING:
        yield f"{Estimator.__name__} noisy", partial(fit, Estimator, {}, X, noisy(few, rng))
    yield "masked", partial(fit, hwf.SpartaSupport, {}, X, masked)
    yield "dense", partial(fit, hwf.PhaseRetrieval, {"fit_intercept": True}, X, rng.poisson(dense))
    X = table(0)[0]
    fields = X[:, [3, 9, 20]] @ rng.normal(size=(3, 4))
    mixed = np.c_[fields[:, :2] ** 2, np.exp(-(fields[:, 2] ** 2)), rng.random(200), np.zeros(200)]
    for name, y in [("squares", fields**2), ("peaks", np.exp(-(fields**2))), ("mixed", mixed)]:
        for shared, size in itertools.product((False, True), (None, 5)):
            options = {"shared_support": shared, "n_nonzero_coefs": size}
            y_noisy = noisy(y, rng) * y.any(axis=0)
            yield f"{name} {options}", partial(fit, hwf.HWFSupportSelector, options, X, y_noisy)


def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, min(3 * sigma, 1))


def instrument_fits() -> NamedFits:
    for seed, family in enumerate(families.TUNED_ON + families.HELD_OUT):
        X, y, _ = families.draw(family, seed)
        yield family.__name__, partial(fit, SPARSE[seed % 4], {"n_restarts": 8}, X, y)
    for seed, family in enumerate(dense_families.TUNED_ON + dense_families.HELD_OUT):
        (X, y, _), known = dense_families.draw(family, seed)
        options = known | {"n_restarts": 3}
        yield family.__name__, partial(fit, hwf.PhaseRetrieval, options, X, y)
    for name in ("Cell", "Strained crystal, exact support", "Worm, held out"):
        (X, y, _), known = compact.draw(compact.CASES[name], 0)
        yield name, partial(fit, hwf.PhaseRetrieval, known | {"n_restarts": 4}, X, y)
    rng = np.random.default_rng(0)
    picture = ndimage.gaussian_filter(rng.random((12, 12)), 2).ravel()
    points = problem(n=144, k=5)[2]
    camera = sensing.CodedDiffraction(families.phases(rng, 2, 12, 12), centered=True)
    plain, small = sensing.Fourier((12, 12), (28, 28)), sensing.Fourier((9, 9), (28, 28))
    periodic = sensing.Fourier((12, 12))
    stack = sensing.FocalStack((12, 12), [-1, 0, 1], wavelength=0.5, pixel_size=0.2, na=0.8)
    for name, X, field, options in [
        ("denoiser", camera, camera @ picture, {"prior": blur, "positive": True}),
        ("smooth", camera, camera @ picture, {"prior": "smooth"}),
        ("points behind masks", camera, camera @ points, {}),
        ("one mask", camera[:144], camera[:144] @ points, {}),
        ("points", plain, plain @ points, {"real": True}),
        ("bounded points", plain, plain @ points, {"n_nonzero_coefs": 5}),
        ("periodic", periodic, periodic @ abs(points), {"positive": True}),
        ("small box", small, plain @ picture, {"prior": "compact", "positive": True}),
        ("pupil", stack, stack @ picture, {"fit_intercept": True}),
    ]:
        y = noisy(abs(field) ** 2, rng, level=1e-4)
        yield name, partial(fit, hwf.PhaseRetrieval, options | {"n_restarts": 4}, X, y)


def fit_on_counted_time(Estimator: Any, options: dict[str, Any], X: Any, y: Any) -> dict:
    """Fit under a clock that each look advances by a second, so that ``max_time`` repeats."""
    with mock.patch("time.time", partial(next, itertools.count())):
        return fit(Estimator, options, X, y)


def interrupted_fits() -> NamedFits:
    X, field, rng = table(0)
    square, peak = noisy(field**2, rng), noisy(np.exp(-(field**2)), rng)
    for seconds in (10, 40, 150, 500):
        for name, Estimator, options, y in [
            ("square", hwf.HadamardWirtingerFlow, {}, square),
            ("peak", hwf.HWFSupportSelector, {"n_nonzero_coefs": 3}, peak),
            ("targets", hwf.PhaseRetrieval, {}, np.c_[square, peak]),
        ]:
            options = options | {"max_time": seconds}
            yield f"{name} {seconds}", partial(fit_on_counted_time, Estimator, options, X, y)


def inspected(options: dict[str, Any], X: Any, y: Any, weights: Any) -> dict[str, Any]:
    """Return what each function that follows a fit gives."""
    model = hwf.HWFSupportSelector(**options).fit(X, y, sample_weight=weights)
    return {
        "credible_sets": inspection.credible_sets(model, X, y, sample_weight=weights),
        "bootstrap": inspection.bootstrap(
            model, X, y, n_resamples=3, sample_weight=weights, random_state=0
        ),
        "sparsity_path": hwf.sparsity_path(X, y, sample_weight=weights, **options),
        "param_grid": tuning.param_grid(model, X),
    }


def inspection_fits() -> NamedFits:
    all_options = [{}, {"groups": np.arange(40) // 2}, {"always_select": [0]}, {"positive": True}]
    for seed, (options, is_square) in enumerate(itertools.product(all_options, (True, False))):
        X, field, rng = table(seed, dtype=complex if seed == 4 else float)
        y = noisy(abs(field) ** 2 if is_square else np.exp(-(field**2)), rng, level=0.2)
        weights = rng.exponential(size=200) if seed % 3 == 2 else None
        yield f"{list(options)} {is_square}", partial(inspected, options, X, y, weights)


def quick_fits() -> dict[str, QuickFit]:
    """Return every fit, under a name that says which it is."""
    kinds = [
        gaussian_fits,
        published_fits,
        option_fits,
        data_fits,
        table_fits,
        selector_fits,
        tall_fits,
        many_target_fits,
        instrument_fits,
        interrupted_fits,
        inspection_fits,
    ]
    return {f"{kind.__name__}: {name}": quick_fit for kind in kinds for name, quick_fit in kind()}
