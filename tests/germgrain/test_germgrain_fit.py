import math

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from sifield import InputError, germgrain
from sifield.germgrain import GermGrain


@pytest.fixture(scope="module")
def rain():
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((200, 200)), 8)
    return 0.5 * np.exp(smooth / smooth.std())


def next_rain(model, rain):
    return 2.0 * model.simulate(rain, rng=1).values[1]


def assert_recovered(estimate, truth, precision):
    assert estimate.reliable, estimate
    assert abs(estimate.value - truth) < 3 * estimate.stderr < 3 * precision * truth
    assert estimate.interval[0] < estimate.value < estimate.interval[1]


def test_all_three_parameters_are_recovered(rain):
    found = germgrain.fit(rain, next_rain(GermGrain(0.15, 6, 9), rain), threshold=1.0, fraction=0.5)
    assert_recovered(found.p, 0.15, 0.07)
    assert_recovered(found.length, 6, 0.07)
    assert_recovered(found.length_variance, 9, 0.3)
    assert found.agreement > 1e-3 and found.model.p == found.p.value


def test_germs_under_a_mask_cause_no_bias(rain):
    after = next_rain(GermGrain(0.1, 6, 4), rain)
    hidden = np.random.default_rng(2).random(rain.shape) < 0.1
    hidden[60:100, :150] = True
    found = germgrain.fit(np.ma.array(rain, mask=hidden), np.where(hidden[::-1], np.nan, after))
    assert_recovered(found.p, 0.1, 0.12)
    assert_recovered(found.length, 6, 0.12)


def test_wind_fattening_and_aligned_lines(rain):
    shape = {"wind": (3.0, 1.0), "direction": 0.3, "spread": 0.4}
    found = germgrain.fit(rain, next_rain(GermGrain(0.1, 7, 4, **shape), rain), **shape)
    assert_recovered(found.p, 0.1, 0.1)
    assert_recovered(found.length, 7, 0.1)
    assert found.model.wind == (3, 1)


def test_p_does_not_hang_on_how_lines_are_drawn_or_on_their_law(rain):
    rng, after = np.random.default_rng(3), np.zeros((220, 220))
    for row, col in np.argwhere((rain > 0.5) & (rng.random(rain.shape) < 0.1)):
        step, half = np.exp(1j * rng.uniform(0, np.pi)), rng.integers(1, 5)
        z = complex(col + 10, row + 10) + step * np.arange(-half, half + 1)
        after[np.rint(z.imag).astype(int), np.rint(z.real).astype(int)] = 2
    found = germgrain.fit(rain, after[10:-10, 10:-10])
    assert abs(found.p.value - 0.1) < 3 * found.p.stderr < 0.02


def test_single_pixels_give_p_and_no_length(rain):
    found = germgrain.fit(rain, next_rain(GermGrain(0.3, 0), rain))
    assert_recovered(found.p, 0.3, 0.02)
    assert "too short" in found.length.reason and not found.length_variance.reliable


def test_frames_of_another_kind_are_not_trusted(rain):
    found = germgrain.fit(rain[:100, :100], np.roll(rain, 4, axis=1)[:100, :100])
    assert not found.p.reliable and found.agreement < 1e-4


def test_dry_full_and_missing_frames_get_clear_answers(rain):
    dry = np.zeros_like(rain)
    for before, after, words in [
        (dry, rain, "first frame is dry"),
        (rain, dry + 2, "wet all over"),
        (rain, dry + np.nan, "missing"),
    ]:
        found = germgrain.fit(before, after)
        assert math.isnan(found.p.value) and words in found.p.reason and found.model is None
    found = germgrain.fit(rain, dry)
    assert found.p.value == 0 and found.p.reliable and "dry" in found.length.reason
    assert (1 - found.p.interval[1]) ** np.sum(rain > 0.5) == pytest.approx(0.05)


def test_frames_must_share_a_grid():
    frame = xr.DataArray(np.ones((3, 4)), {"y": [0, 1, 2], "x": [0, 1, 2, 3]})
    with pytest.raises(InputError, match="differ in shape"):
        germgrain.fit(frame, frame[:2])
    with pytest.raises(InputError, match="coordinate y"):
        germgrain.fit(frame, frame[::-1])
