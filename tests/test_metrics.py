import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwf_sklearn.metrics import align_phase, fourier_error, relative_error, support_recall

from .helpers import signals


@given(angle=st.floats(0, 7), exponent=st.integers(-200, 200))
def test_blind_to_phase_and_scale(angle, exponent):
    true = signals(1, dtype=complex)[0] * 10.0**exponent
    found = 1.25 * true * np.exp(1j * angle)
    true.flags.writeable = found.flags.writeable = False
    assert relative_error(true, found) == pytest.approx(0.25)
    np.testing.assert_allclose(align_phase(true, found), 1.25 * true)


def test_zeros_and_rows():
    true = np.array([[0, 0], [0, 0], [1, 0], [1, 0]])
    found = np.array([[0, 0], [1, 0], [0, 0], [0, 1]])
    np.testing.assert_allclose(relative_error(true, found), [0, np.inf, 1, 2**0.5])
    np.testing.assert_array_equal(align_phase(true, found), found)
    np.testing.assert_array_equal(support_recall(true, found), [1, 1, 0, 0])


@pytest.mark.parametrize("metric", [align_phase, relative_error, support_recall])
@pytest.mark.parametrize(
    "found, cause", [([1, 2, 3], "shape"), ([1, np.nan], "NaN"), ([], "empty")]
)
def test_bad_input(metric, found, cause):
    with pytest.raises(ValueError, match=cause):
        metric([1, 2], found)


def test_fourier_error_ignores_shift_mirror_and_phase():
    rng = np.random.default_rng(0)
    image = rng.normal(size=(4, 5)) + 1j * rng.normal(size=(4, 5))
    moved = 1j * np.roll(np.flip(image).conj(), (1, 3), (0, 1))
    assert fourier_error(image, moved, (4, 5)) < 1e-12
    errors = fourier_error([image.ravel()] * 2, [moved.ravel(), 1.5 * image.ravel()], (4, 5))
    np.testing.assert_allclose(errors, [0, 0.5], atol=1e-12)
    assert fourier_error(image.ravel(), moved.ravel()) > 0.3
    with pytest.raises(ValueError, match="signal_shape"):
        fourier_error(image.ravel(), moved.ravel(), (3, 3))
