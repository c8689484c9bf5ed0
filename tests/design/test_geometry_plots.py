import numpy as np
import pytest
from matplotlib.figure import Figure

import sifield
from sifield import Ambit, InputError, analysis, plot


@pytest.fixture
def ax():
    return Figure().subplots()


def area(collection):
    corners = [path.vertices.T for path in collection.get_paths()]
    return sum(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in corners)


@pytest.mark.parametrize(
    "ambit",
    [
        Ambit.cone(scale_ratio=8, taper=0.2, speed=0.4),
        Ambit.from_table([0, 0.5, 0.5, 1], [0.1, 0.1, 0.4, 0.3]),
    ],
)
def test_drawn_areas_are_the_volume_and_the_overlap(ambit, ax):
    points = [(0, 0), (0.1, 0.1), (0.05, 0.2)]
    assert plot.ambit(ambit, points, ax=ax) is ax
    *sets, overlap = ax.collections
    np.testing.assert_allclose([area(one) for one in sets], [ambit.volume] * 3, rtol=1e-3)
    assert area(overlap) == pytest.approx(ambit.overlap(points), rel=0.01)


def test_a_single_set_shows_its_weight(ax):
    model = sifield.SIField(sifield.Gaussian(), Ambit.box(2, 1, speed=1), lambda a, x: a + x / 4)
    mesh = plot.ambit(model, [(3, 2)], ax=ax).collections[-1]
    x, t = np.moveaxis(mesh.get_coordinates(), -1, 0)
    np.testing.assert_allclose(mesh.get_array(), (2 - t) + (x - 3 + (2 - t)) / 4, atol=1e-6)


def test_map_puts_model_and_measurement_on_one_scale(ax):
    model = sifield.multiscaling(0.2, scale_ratio=8, speed=2)
    offsets = [[{"x": x, "t": t}] for x in (-2, 2, 4) for t in (0, 1, 2)]
    measured = analysis.n_point(model.simulate(nx=512, nt=512, rng=1), (0.5, 1), offsets)
    plot.correlator_map(model, measured, ax=ax)
    mesh, dots = ax.collections[0], ax.collections[-1]
    x, t = np.moveaxis(mesh.get_coordinates(), -1, 0)
    np.testing.assert_allclose(mesh.get_array()[::9], model.two_point(x, t, (0.5, 1))[::9])
    expected = model.two_point(*np.asarray(dots.get_offsets()).T, (0.5, 1))
    assert (np.abs(dots.get_array() - expected) < 5 * measured.stderr.values).all()
    assert dots.norm is mesh.norm
    alone = plot.correlator_map(measured=measured, ax=Figure().subplots())
    np.testing.assert_array_equal(alone.collections[0].get_array(), measured.correlator)


def test_map_of_a_weight_by_offset_follows_the_closed_form(ax):
    cone = Ambit.linear(1, 1, speed=0.7)
    model = sifield.SIField(sifield.Gamma(rate=9, shape=50), cone, lambda a, x: 2 - a + x / 2)
    dx, dt = np.array([-0.3, 0.4, 3]), np.array([-0.2, 0.1])
    mesh = plot.correlator_map(model, dx=dx, dt=dt, orders=(1, 2), ax=ax).collections[0]
    exact = model.two_point(dx, dt[:, None], (1, 2))
    np.testing.assert_allclose(mesh.get_array(), exact, rtol=2e-3)


def test_bad_input_is_refused(ax):
    model = sifield.multiscaling(0.2)
    with pytest.raises(InputError, match="Ambit or an SIField"):
        plot.ambit("cone", ax=ax)
    with pytest.raises(InputError, match="give an SIField"):
        plot.correlator_map(ax=ax)
    with pytest.raises(InputError, match="n_point for two points"):
        plot.correlator_map(model, analysis.two_point(np.arange(1.0, 99)), ax=ax)
    with pytest.raises(InputError, match="two or more separations"):
        plot.correlator_map(model, dx=0.1, ax=ax)
