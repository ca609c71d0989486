"""The optical instruments: as operators, against physics, and what they refuse."""

import pickle

import numpy as np
import pytest
from scipy import fft, special
from scipy.sparse.linalg import aslinearoperator

from hwf_sklearn._data.inputs.validation import as_matrix
from hwf_sklearn.metrics import relative_error
from hwf_sklearn.sensing import FocalStack, FourierPtychography, Propagation

FLIGHT = {"signal_shape": (9, 10), "distances": [-3, 5], "wavelength": 0.5, "pixel_size": 0.3}
LENS = {"wavelength": 0.5, "pixel_size": 2, "na": 0.11}
STACK = {"detector_shape": (7, 10), "distances": [-40, 90], **LENS}
TILTS = {"signal_shape": (15, 20), "detector_shape": (7, 8), **LENS}
TILTS["sines"] = [[0.013, 0.05], [-0.1, 0.06], [0, 0]]
OPERATORS = {
    "flight": Propagation(**FLIGHT),
    "cropped": Propagation(**FLIGHT, detector_shape=(4, 7)),
    "stack": FocalStack(**STACK),
    "centred": FocalStack(**STACK, centered=True),
    "tilts": FourierPtychography(**TILTS),
}
each = pytest.mark.parametrize("X", OPERATORS.values(), ids=OPERATORS)


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def frames(X, signal):
    return (X @ signal.ravel()).reshape(X.dimsd)


@each
def test_the_adjoint_and_the_norms_are_those_of_the_matrix(X):
    whole = X @ np.eye(X.shape[1])
    for rows in (slice(None), np.random.default_rng(0).integers(len(whole), size=40), slice(20)):
        part, matrix = pickle.loads(pickle.dumps(X[rows])), whole[rows]
        np.testing.assert_allclose(part @ np.eye(X.shape[1]), matrix, atol=1e-14)
        np.testing.assert_allclose(part.H @ np.eye(len(matrix)), matrix.conj().T, atol=1e-14)
        np.testing.assert_allclose(part.column_norms(), np.linalg.norm(matrix, axis=0), atol=1e-7)
        assert (part.dims, part.dimsd) == (X.dims, (len(matrix),))
    np.testing.assert_allclose(X.column_norms(), np.linalg.norm(whole, axis=0), atol=1e-7)
    assert pickle.loads(pickle.dumps(X)).dimsd == X.dimsd == (X.dimsd[0], *X.detector_shape)


@each
def test_a_product_with_a_basis_keeps_the_detector(X):
    basis, x = noise(X.shape[1], 5), noise(5)
    product = X @ aslinearoperator(basis)
    assert product.dimsd == X.dimsd
    np.testing.assert_allclose(product[3:9] @ x, (X @ (basis @ x))[3:9])


@each
def test_the_solvers_products_stay_in_single_precision(X):
    quick, x = as_matrix(X).single(np.ones(X.shape[1]))[0], noise(2, X.shape[1])
    fields = quick.forward(x.astype(np.complex64))
    images = quick.adjoint(fields)
    assert fields.dtype == images.dtype == np.complex64
    np.testing.assert_allclose(images, (X.H @ (X @ x.T)).T, atol=1e-4)


def test_a_gaussian_beam_widens_and_lags_as_it_should():
    waist, wavelength = 8.0, 0.6
    rayleigh, r = np.pi * waist**2 / wavelength, 1.5 * np.arange(-64, 64)
    steps = np.array([0, 1, -2])
    X = Propagation((128, 128), rayleigh * steps, wavelength=wavelength, pixel_size=1.5)
    fields = frames(X, np.exp(-(r**2 + r[:, None] ** 2) / waist**2))
    profiles = (abs(fields) ** 2).sum(axis=1)
    widths = 2 * np.sqrt(profiles @ r**2 / profiles.sum(axis=1))
    np.testing.assert_allclose(widths, waist * np.hypot(1, steps), rtol=2e-3)
    np.testing.assert_allclose(np.angle(fields[:, 64, 64]), -np.arctan(steps), atol=2e-3)  # Gouy


def test_a_tilted_beam_moves_by_the_tangent():
    sine, r = 0.5, 0.25 * np.arange(-128, 128)
    X = Propagation((256, 256), [20], wavelength=0.5, pixel_size=0.25)
    beam = np.exp(-(r**2 + r[:, None] ** 2) / 25 + 2j * np.pi * sine * r / 0.5)
    profile = (abs(frames(X, beam)[0]) ** 2).sum(axis=0)
    assert profile @ r / profile.sum() == pytest.approx(20 * np.tan(np.arcsin(sine)), rel=2e-3)


def test_evanescent_waves_are_lost_and_a_small_detector_sees_the_middle():
    X = Propagation((8, 8), [1.0], wavelength=1, pixel_size=0.25)
    assert abs(frames(X, (-1.0) ** np.indices((8, 8))[1])).max() < 1e-12
    whole, cropped = (frames(OPERATORS[name], noise(90)) for name in ("flight", "cropped"))
    np.testing.assert_allclose(cropped, whole[:, 2:6, 2:9])


def test_a_clear_pupil_gives_the_airy_pattern_and_a_dark_centre_out_of_focus():
    optics = {"wavelength": 0.5, "pixel_size": 0.5, "na": 0.1}
    X = FocalStack((255, 256), [0, 2 * 0.5 / 0.1**2], **optics, centered=True)
    focused, blurred = abs(frames(X, np.ones(X.dims))) ** 2
    v = 2 * np.pi * 0.1 * np.arange(1, 20)
    airy = (2 * special.j1(v) / v) ** 2
    np.testing.assert_allclose(focused[127, 129:148] / focused[127, 128], airy, atol=3e-3)
    assert blurred[127, 128] < 1e-3 * focused.max()
    assert focused.sum() == pytest.approx(np.count_nonzero(X.column_norms()))


@pytest.mark.parametrize("shape", [(16, 16), (15, 18)])
def test_a_tilted_pupil_moves_the_point_and_defocus_is_a_flight(shape):
    X = FocalStack(shape, [0, 70], **LENS)
    rows, columns = np.ix_(*(fft.fftshift(fft.fftfreq(side)) for side in shape))
    focused, far = frames(X, np.exp(-2j * np.pi * (2 * rows + 3 * columns)))
    assert np.unravel_index(abs(focused).argmax(), shape) == (2, 3)
    assert abs(np.angle(focused[2, 3])) < 1e-12
    flight = Propagation(shape, [70], wavelength=0.5, pixel_size=2)
    np.testing.assert_allclose(far, frames(flight, focused)[0], atol=1e-12)


def test_a_frame_is_the_lit_sample_through_the_aperture():
    sines = np.array([[2, -3], [0, 7], [-6, 1]]) * 0.5 / 2 / np.array([15, 16])
    X, sample = FourierPtychography((45, 48), (15, 16), sines, **LENS), noise(45, 48)
    passed = np.hypot(*np.ix_(*(fft.fftfreq(side, 2 / 3) for side in X.dims))) <= 0.11 / 0.5
    for frame, sine in zip(frames(X, sample), sines, strict=True):
        light = np.exp(2j * np.pi * np.tensordot(sine, np.indices(X.dims) * 2 / 3, 1) / 0.5)
        image = fft.ifft2(passed * fft.fft2(sample * light))
        np.testing.assert_allclose(frame, image[::3, ::3], atol=1e-12)


def test_a_fine_grating_shows_only_where_a_tilt_brings_its_order_into_the_aperture():
    order, sines = 10 * 0.5 / 32, [[0, 0], [0, -0.0837], [0, 0.0837], [-0.0837, 0]]
    assert order > 0.11 > order - 0.0837
    X = FourierPtychography((48, 48), (16, 16), sines, **LENS)
    grating = np.ones((48, 1)) * (1 + 0.3 * np.exp(2j * np.pi * 10 * np.arange(48) / 48))
    contrast = np.ptp(abs(frames(X, grating)), axis=(1, 2))
    np.testing.assert_allclose(contrast, [0, 0.6, 0, 0], atol=1e-12)


def test_the_transport_of_intensity_gives_a_thick_phase_at_once():
    X = Propagation((48, 40), [-60, -10, 10, 60], wavelength=0.5, pixel_size=1)
    field = np.exp(5j * np.exp(-8 * (np.mgrid[-1:1:48j, -1:1:40j] ** 2).sum(axis=0))).ravel()
    y = np.ma.array(abs(X @ field) ** 2)
    assert relative_error(field, X.first_guess(y)) < 0.03
    y[1920:3840] = np.ma.masked
    assert relative_error(field, X.first_guess(y)) < 0.2
    np.testing.assert_allclose(X[~y.mask].first_guess(y.compressed()), X.first_guess(y))


@each
def test_a_guess_is_finite_even_for_darkness_or_one_frame(X):
    for operator, y in ((X, np.zeros(X.dimsd)), (X, np.ones(X.dimsd)), (X[:5], np.arange(5))):
        guess = operator.first_guess(y)
        assert guess.shape == X.shape[1:] and np.isfinite(guess).all()


@pytest.mark.parametrize(
    "kind, given, change, message",
    [
        (Propagation, FLIGHT, {"wavelength": -0.5}, "wavelength must be"),
        (Propagation, FLIGHT, {"pixel_size": np.nan}, "pixel_size must be"),
        (Propagation, FLIGHT, {"signal_shape": 9}, "signal_shape must have two axes"),
        (Propagation, FLIGHT, {"detector_shape": (9, 11)}, "detector_shape=.* no larger"),
        (Propagation, FLIGHT, {"distances": []}, "distances must be"),
        (Propagation, FLIGHT, {"distances": [1j]}, "distances must be"),
        (Propagation, FLIGHT, {"distances": [[1, 2]]}, "distances must be"),
        (Propagation, FLIGHT, {"distances": [1, np.inf]}, "distances contains"),
        (FocalStack, STACK, {"na": 0.13}, "na=0.13 is beyond what the grid samples"),
        (FocalStack, STACK, {"na": 1.4, "pixel_size": 0.1}, "na=1.4 is above 1"),
        (FocalStack, STACK, {"na": 0}, "na must be"),
        (FocalStack, STACK, {"centered": "yes"}, "centered must be"),
        (FourierPtychography, TILTS, {"na": 0.2}, "na=0.2 is beyond"),
        (FourierPtychography, TILTS, {"sines": [[0.3, 0]]}, r"sines reach .* needs \(23, 20\)"),
        (FourierPtychography, TILTS, {"sines": [[0, 20]]}, "no sine is above 1"),
        (FourierPtychography, TILTS, {"sines": [0, 0, 0]}, r"sines must be .*\(n_frames, 2\)"),
        (FourierPtychography, TILTS, {"sines": [[0, 0], [0]]}, "sines must be"),
        (FourierPtychography, TILTS, {"signal_shape": (6, 20)}, "signal_shape=.* no coarser"),
    ],
)
def test_what_cannot_be_meant_is_refused_by_name(kind, given, change, message):
    with pytest.raises(ValueError, match=message):
        kind(**{**given, **change})


def test_frames_that_cannot_fit_are_refused_at_once():
    with pytest.raises(MemoryError, match="frames of"):
        Propagation(**{**FLIGHT, "signal_shape": (10**6, 10**6)})
