import pickle

import numpy as np
import pytest

from hwf_sklearn.sensing import CodedDiffraction, Fourier
from hwf_sklearn.sensing._fourier import HalfSpectrum

from ..helpers import signals

SHAPES = [((5,), (8,)), ((5,), (9,)), ((3, 4), (6, 7)), ((2, 3, 2), (2, 3, 2))]


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("shape, detector", SHAPES)
def test_it_is_the_padded_fft(shape, detector, centered):
    X = pickle.loads(pickle.dumps(Fourier(shape, detector, centered)))
    x, z = (signals(1, length, length, dtype=complex)[0] for length in X.shape[::-1])
    field = np.fft.fftn(x.reshape(shape), detector, range(len(shape)))
    field = (np.fft.fftshift(field) if centered else field).ravel()
    np.testing.assert_allclose(X @ x, field, atol=1e-12)
    np.testing.assert_allclose(X[::-2] @ x, field[::-2], atol=1e-12)
    assert np.vdot(z, X @ x) == pytest.approx(np.vdot(X.rmatvec(z), x))
    assert (X.dims, X.dimsd, X[:3].dimsd) == (shape, detector, (3,))


@pytest.mark.parametrize("shape, detector", SHAPES)
def test_half_the_spectrum_holds_all_of_a_real_signal(shape, detector):
    X = Fourier(shape, detector, centered=True)
    half, x = HalfSpectrum(X), signals(1, X.shape[1], X.shape[1])
    y, measured = half.fold(abs(X @ x.T).T ** 2, np.ones((1, X.shape[0]), bool))
    assert measured.all()
    np.testing.assert_allclose(abs(half.forward(x)) ** 2, y * half.pixels, atol=1e-12)
    np.testing.assert_allclose(half.adjoint(half.forward(x)), X.shape[0] * x, atol=1e-12)


@pytest.mark.parametrize(
    "arguments", [((8, 8), (8, 4)), ((8, 8), 16), ((0,),), (2.5,), ((),), (4, 4, "yes")]
)
def test_bad_shapes(arguments):
    with pytest.raises(ValueError, match=r"_shape|centered"):
        Fourier(*arguments)


def test_centred_patterns_are_shifted_one_by_one():
    masks, x = signals(3, 35, 35).reshape(3, 5, 7), signals(1, 35, 35)[0]
    expected = np.fft.fftshift(np.fft.fft2(masks * x.reshape(5, 7)), axes=(1, 2))
    np.testing.assert_allclose(CodedDiffraction(masks, True) @ x, expected.ravel(), atol=1e-12)
