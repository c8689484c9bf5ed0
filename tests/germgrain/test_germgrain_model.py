import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import sifield
from sifield import InputError, germgrain
from sifield.germgrain import GermGrain


def distance_to_pixel(angle, row, col):
    """How far from the origin a two-sided line enters a pixel, by clipping it to the square."""
    low, high = -math.inf, math.inf
    for centre, speed in ((col, math.cos(angle)), (row, math.sin(angle))):
        ends = sorted((centre + side) / (speed or 1e-300) for side in (-0.5, 0.5))
        low, high = max(low, ends[0]), min(high, ends[1])
    if high - low < 1e-9:
        return math.inf
    return 0.0 if low < 0 < high else min(abs(low), abs(high))


def line(shape, row, col, angle, half):
    cells = np.ndindex(shape)
    hit = [distance_to_pixel(angle, i - row, j - col) < half for i, j in cells]
    return np.reshape(hit, shape)


@pytest.fixture
def rain():
    return np.random.default_rng(0).exponential(0.7, (9, 11))


def test_wet_and_fattened_sets_follow_a_map_of_thresholds():
    rain = np.ma.masked_equal([[0.6, 1.0, 3.0, 9.0, np.nan]], 9.0)
    threshold = [[0.5, 1.0, 8.0, 1.0, 1.0]]
    assert germgrain.wet(rain, threshold).values.tolist() == [[1, 0, 0, 0, 0]]
    assert germgrain.fatten(rain, threshold, fraction=0.3).values.tolist() == [[1, 1, 1, 0, 0]]
    assert not germgrain.wet(np.float32([[0.1]]), 0.1).any()


@given(st.floats(-6, 6), st.floats(-6, 6))
def test_the_wind_draws_a_pixel_out_both_ways(u, v):
    u, v = u + 1e-3 * math.e, v + 1e-3 * math.pi  # Off the pixels' corners and edges.
    wet = np.zeros((9, 11), bool)
    wet[3, 4] = True
    expected = line(wet.shape, 3, 4, math.atan2(v, u), math.hypot(u, v))
    assert np.array_equal(germgrain.fatten(wet, wind=(np.full(wet.shape, u), v)), expected)


def test_hitting_matches_an_enumeration_of_all_sets_of_germs():
    sources = [(1, 1), (2, 2), (2, 4), (3, 3), (4, 6), (0, 5)]
    rain, test = np.zeros((6, 7)), np.zeros((6, 7), bool)
    rain[tuple(np.transpose(sources))] = 2
    test[[3, 3, 1], [4, 5, 3]] = True
    hits = [(line(rain.shape, *site, 0.5, 2.9) & test).any() for site in sources]
    assert 1 < sum(hits) < len(hits)
    total = sum(
        0.3 ** sum(germs) * 0.7 ** (6 - sum(germs))
        for germs in itertools.product([0, 1], repeat=6)
        if np.dot(germs, hits)
    )
    model = GermGrain(0.3, 5.8, direction=0.5, spread=0)
    assert model.hitting(rain, test) == pytest.approx(total, abs=1e-12)


@pytest.mark.parametrize(("variance", "direction", "spread"), [(4, 0, math.pi / 2), (0, 1, 0.8)])
def test_hitting_matches_a_direct_integral_over_the_orientations(variance, direction, spread):
    sources, test = [(2, 3), (5, 6), (3, 2), (4, 4)], [(4, 4), (4, 5), (2, 4)]
    rain = np.zeros((8, 8))
    rain[tuple(np.transpose(sources))] = 2
    angles = direction + spread * np.linspace(-1, 1, 6001)
    chances = []
    for row, col in sources:
        needed = [2 * min(distance_to_pixel(a, i - row, j - col) for i, j in test) for a in angles]
        needed = np.array(needed)
        long_enough = special.gammaincc(25 / 4, needed * 5 / 4) if variance else 1.0 * (needed < 5)
        chances.append(integrate.trapezoid(long_enough, angles) / (2 * spread))
    model = GermGrain(0.4, 5, variance, direction=direction, spread=spread)
    exact, limit = 1 - np.prod(1 - 0.4 * np.array(chances)), 1 - math.exp(-0.4 * sum(chances))
    assert model.hitting(rain, test) == pytest.approx(exact, abs=1e-4)
    assert model.hitting(rain, test, poisson=True) == pytest.approx(limit, abs=1e-4)


def test_the_poisson_limit_in_the_open_is_steiners_formula():
    rain, test = np.full((61, 61), 2.0), np.zeros((61, 61), bool)
    test[28:33, 29:33] = True
    model = GermGrain(1e-4, 8, 16)
    # An endpoint rounds to its pixel, which a smooth law of lengths nearly averages out.
    expected = 1e-4 * (20 + 8 * 2 * (5 + 4) / math.pi)
    assert -math.log1p(-model.hitting(rain, test, poisson=True)) == pytest.approx(expected, 0.02)
    assert model.hitting(rain, test) == pytest.approx(model.hitting(rain, test, poisson=True), 1e-4)


@pytest.mark.parametrize("options", [{}, {"thin": 0.6, "wind": (1.2, -0.8), "threshold": 1.5}])
def test_simulation_matches_the_hitting_function(rain, options):
    model, runs = GermGrain(0.15, 5, 4, **options), 4000
    frames = model.simulate(rain, realisations=runs, rng=1).values[:, 1]

    def worst(model):
        chance = model.wet_probability(rain).values
        return np.abs((frames.mean(axis=0) - chance) / np.sqrt(chance * (1 - chance) / runs)).max()

    assert worst(model) < 4.2 < worst(GermGrain(0.165, 5, 4, **options))
    chance = model.hitting(rain, [(0, 0), (4, 5)])
    seen = (frames[:, 0, 0] | frames[:, 4, 5]).mean()
    assert abs(seen - chance) < 4 * math.sqrt(chance * (1 - chance) / runs)
    assert model.hitting(rain, (8, 2)) == pytest.approx(float(model.wet_probability(rain)[8, 2]))


def test_evolution_over_many_steps():
    seed = np.zeros((9, 21), bool)
    seed[4, 10] = True

    def areas(model, initial=seed, **options):
        return model.simulate(initial, nt=4, rng=0, **options).sum(["y", "x"]).values.tolist()

    assert areas(GermGrain(1, 3, spread=0)) == [1, 3, 5, 7]
    assert areas(GermGrain(1, 0, wind=(2, 0))) == [1, 5, 9, 13]
    assert areas(GermGrain(1, 0), wind=(0, 1)) == [1, 3, 5, 7]
    assert areas(GermGrain(1, 0, margin=1)) == [1, 1, 5, 13]
    assert areas(GermGrain(0, 3)) == [1, 0, 0, 0]
    assert areas(GermGrain(1, 3, spread=0), [seed, seed], forced=True) == [1, 3, 3, 5]


def test_results_keep_their_grid_and_survive_a_file(rain, tmp_path):
    grid = xr.DataArray(rain, {"lat": np.arange(9.0), "lon": 2.0 * np.arange(11)})
    model = GermGrain(0.2, 4, 2, wind=(1, 0))
    result = model.simulate(grid, nt=3, realisations=2, rng=5)
    sifield.save(result, tmp_path / "wet.nc")
    with sifield.open_field(tmp_path / "wet.nc") as back:
        xr.testing.assert_equal(back, result)
        assert back.dims == ("realisation", "t", "lat", "lon") and back.dtype == bool
        again = sifield.load_model(back).simulate(grid, nt=3, realisations=2, rng=5)
    xr.testing.assert_identical(again, result)


def test_labelled_maps_are_matched_to_the_rain_by_name():
    grid = {"lat": 5e6 + np.arange(4), "lon": np.arange(4)}
    rain, threshold = (
        xr.DataArray(each, grid) for each in np.random.default_rng(0).random((2, 4, 4))
    )
    assert (germgrain.wet(rain.expand_dims("time"), threshold.T) == (rain > threshold)).all()
    sequence = xr.concat([rain, rain], "time").transpose("lat", "lon", "time")
    assert GermGrain(0.5, 2).simulate(sequence, forced=True).dims == ("t", "lat", "lon")
    with pytest.raises(InputError, match="coordinate lat"):
        germgrain.wet(rain, threshold[::-1])
    with pytest.raises(InputError, match="marks missing pixels"):
        germgrain.wet(rain.where(rain > 0.5, 1e20))


def test_the_stored_sample_opens():
    model = sifield.load_model(Path(__file__).parents[1] / "samples" / "germgrain-1.json")
    assert model == GermGrain(0.1, 6, 4, wind=(2, 1), margin=1, spread=0.5, thin=0.25)


def test_the_command_line_simulates_and_plots(cli, rain):
    model = GermGrain(0.2, 4)
    sifield.save(model, "model.json")
    xr.DataArray(rain, dims=("y", "x"), name="rain").to_netcdf("rain.nc")
    words = "simulate --model model.json --initial rain.nc --nt 3 --seed 2 -o a.nc --figure a.png"
    done = cli(*words.split())
    assert done.exit_code == 0, done.output
    with sifield.open_field("a.nc") as wet:
        assert np.array_equal(wet, model.simulate(rain, nt=3, rng=2))
    assert Path("a.png").stat().st_size > 1000
    refused = cli("simulate", "--model", "model.json", "-o", "b.nc")
    assert refused.exit_code == 2 and "--initial" in refused.output


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GermGrain(1.2, 5), r"p is a probability and must lie in \[0, 1\], not 1.2"),
        (lambda: GermGrain(-0.1, 5), "not -0.1"),
        (lambda: GermGrain(0.1, -5), "length must be"),
        (lambda: GermGrain(0.1, 5, fraction=1), "fraction must be"),
        (lambda: GermGrain(0.1, 5, fraction=0.5, wind=(1, 1)), "only one"),
        (lambda: GermGrain(0.1, 5, spread=45), "radians"),
        (lambda: GermGrain(0.1, 5).simulate(np.ones((2, 3, 3))), "forced=True"),
        (lambda: GermGrain(0.1, 5).simulate(nx=10**6), "memory"),
        (lambda: GermGrain(0.1, 5).hitting(np.ones((3, 3)), [(3, 0)]), "off the"),
        (lambda: germgrain.wet([[-999, 2]]), "negative amount -999"),
        (lambda: germgrain.wet([[1, 2]], [1, 2, 3]), "threshold has shape"),
        (lambda: germgrain.fatten([[2]], wind=(np.nan, 0)), "wind is missing"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
