"""Frames as cameras and files hold them give the clean result, or a message with the cause."""

import dask.array
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked
from sklearn.exceptions import ConvergenceWarning, UndefinedMetricWarning
from sklearn.model_selection import KFold, cross_val_score

from hwf_sklearn import AnchoredAMP, PhaseRetrieval
from hwf_sklearn.metrics import fourier_error, relative_error
from hwf_sklearn.sensing import CodedDiffraction, Fourier

from ..helpers import assert_exact, camera, fit_quietly, problem, quick, shuffled, signals

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def series(X, count):
    coef = signals(count, X.shape[1], 3, dtype=complex)
    return (abs(X @ coef.T) ** 2).T.reshape(count, *X.dimsd), coef


@pytest.mark.parametrize("hold", [np.asarray, list, dask.array.from_array])
@pytest.mark.parametrize("count", [2, 4, 16])
def test_a_series_has_time_first(hold, count):
    X = camera()[0]
    frames, coef = series(X, count)
    model = AnchoredAMP().fit(X, hold(frames), coef_init=coef.reshape(count, 16, 16))
    assert_exact(model, coef)
    assert model.score(X, hold(frames)) == pytest.approx(1)
    assert_exact(model.fit(X, hold(frames[:1])), coef[0])


def test_a_cube_has_its_targets_last_and_a_failure_names_the_other_reading():
    X = CodedDiffraction(np.random.default_rng(0).choice([1, -1, 1j, -1j], (6, 6, 6)))
    frames, coef = series(X, 6)
    assert_exact(AnchoredAMP().fit(X, np.moveaxis(frames, 0, -1)), coef)
    with pytest.warns(ConvergenceWarning, match=r"time first, pass np.moveaxis\(y, 0, -1\)"):
        quick(AnchoredAMP).fit(X, frames)


def each_frame(wrap):
    return lambda y, mask: [wrap(*pair) for pair in zip(y, mask, strict=True)]


MASKED = {
    "CCDData frames": each_frame(lambda y, mask: CCDData(y, mask=mask, unit="adu")),
    "Masked frames": each_frame(Masked),
    "frames, some bare": each_frame(lambda y, mask: Masked(y, mask) if mask.any() else y),
    "nested lists": each_frame(each_frame(Masked)),
    "flags": lambda y, mask: NDData(y, mask=4 * mask),
    "Dask": lambda y, mask: dask.array.ma.masked_array(dask.array.from_array(y, 8), mask),
    "Dask frames": each_frame(lambda y, mask: dask.array.from_array(np.ma.array(y, mask=mask))),
    "MaskedColumn": lambda y, mask: MaskedColumn(y.ravel(), mask=mask.ravel()),
}


@pytest.mark.parametrize("form", MASKED)
def test_no_mask_is_dropped(form):
    X, y, coef = camera()
    mask = np.zeros(X.dimsd, bool)
    mask[1:, 4:7] = True
    held = MASKED[form](np.where(mask, np.nan, y.reshape(X.dimsd)), mask)
    assert_exact(AnchoredAMP().fit(X, held), coef)


def counts(dtype, level=200):
    X, y, coef = camera()
    frames = np.random.default_rng(0).poisson(level * y).reshape(X.dimsd)
    return X, frames.astype(dtype), level**0.5 * coef


@pytest.mark.parametrize(
    "dtype, code, level",
    [("i4", -2, 5), ("f4", -1, 200), ("u2", 65535, 200), ("u4", 2**32 - 1, 200)],
)
def test_gaps_between_modules_are_named_and_the_advice_works(dtype, code, level):
    X, frames, coef = counts(dtype, level)
    frames[:, 7:9] = code
    with pytest.warns(UserWarning, match=rf"mask them: .*isin\(y, \[{code}\]\)") as caught:
        AnchoredAMP(n_restarts=1).fit(X, frames)
    assert len(caught) == 1
    model = fit_quietly(
        AnchoredAMP(n_restarts=4), X, np.ma.masked_where(np.isin(frames, [code]), frames)
    )
    assert relative_error(coef, model.coef_) < 0.1


@pytest.mark.parametrize("read_noise", [0.4, 1, 3])
def test_read_noise_and_saturation_are_no_gaps(read_noise):
    X, frames, _ = counts(int, 30)
    noise = np.random.default_rng(1).normal(0, read_noise, frames.shape).round().astype(int)
    assert AnchoredAMP().fit(X, frames + noise).converged_
    assert AnchoredAMP().fit(X, counts(int)[1].clip(max=255).astype("u1")).converged_


def pattern(detector, centered):
    X, coef = Fourier((12, 12), detector, centered), abs(signals(1, 144, 10)[0])
    y = np.ma.array(np.random.default_rng(0).poisson(1e3 * abs(X @ coef) ** 2).reshape(detector))
    return X, y, 1e3**0.5 * coef


@pytest.mark.parametrize(
    "detector, centered, shift, centre",
    [
        ((24, 24), True, (1, -2), "(13, 10)"),
        ((25, 28), True, (0, 1), "(12, 15)"),
        ((24, 24), False, (2, 0), "(2, 0)"),
    ],
)
def test_the_centre_of_a_real_objects_pattern_is_named_without_a_search(
    detector, centered, shift, centre
):
    X, y, coef = pattern(detector, centered)
    y[3, 4], y[15, 3] = np.ma.masked, 5 * y.max()

    def no_search(image, sigma):
        raise AssertionError

    with pytest.warns(ConvergenceWarning) as caught:
        PhaseRetrieval(no_search, positive=True).fit(X, np.roll(y, shift, (0, 1)))
    message = str(caught[0].message)
    assert f"is at {centre}" in message and f"{(-shift[0], -shift[1])}, (0, 1))" in message
    y[15, 3] = np.ma.masked
    model = PhaseRetrieval(positive=True, random_state=0).fit(X, y)
    assert fourier_error(coef, model.coef_, (12, 12)) < 0.05


def test_a_hot_pixel_or_noise_moves_no_centre():
    X, y, _ = pattern((24, 24), True)
    y[5, 7] = 1e4 * y.max()
    with pytest.warns(ConvergenceWarning) as caught:
        for values in (y, shuffled(y.ravel())):
            quick(PhaseRetrieval, positive=True, random_state=0).fit(X, values)
    assert not any("centre of this one" in str(warning.message) for warning in caught)


def test_one_flat_mask_is_named_if_the_fit_fails():
    X, y, _ = camera(1)
    with pytest.warns(ConvergenceWarning, match=r"16 masks of a 1-D signal.*mask\[None\]"):
        quick(AnchoredAMP).fit(CodedDiffraction(X.masks[0]), y.reshape(16, 16))


def test_a_target_that_a_fold_masks_wholly_is_left_out_of_its_score():
    X, coef = problem(300)[0], signals(2)
    y = np.ma.array((X @ coef.T) ** 2)
    y[:100, 0] = np.ma.masked
    np.testing.assert_allclose(cross_val_score(AnchoredAMP(), X, y, cv=KFold(3)), 1)
    with pytest.warns(UndefinedMetricWarning, match="masked"):
        assert np.isnan(AnchoredAMP().fit(X, y[:, 0]).score(X[:100], y[:100, 0]))
