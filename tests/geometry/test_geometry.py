import numpy as np
import pytest
import shapely
from scenes import BAR, BEAN_POINTS, CROSS, CROSS_VERTICES, OVAL, chain, ring

from metadesign.geometry import gaps, shapes
from metadesign.geometry.contacts import find_contacts
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.widths import narrowest_widths

L_SHAPE = np.array([0, 400, 400 + 100j, 100 + 100j, 100 + 500j, 500j])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "make", [lambda o: shapes.polygon(L_SHAPE[::o], 20), lambda o: shapes.spline(from_xy(BEAN_POINTS)[::o] + 900)]
)
def test_shapes_are_centred_and_counter_clockwise_from_either_winding(make, order):
    polygon = shapely.Polygon(to_xy(make(order).vertices(1e-5)))
    assert polygon.exterior.is_ccw
    assert np.abs(polygon.centroid.coords[0]).max() < 1e-4
    assert polygon.symmetric_difference(shapely.Polygon(to_xy(make(1).vertices(1e-5)))).area < 0.1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: shapes.polygon(np.array([0, 100 + 100j, 100, 100j]), 0), "crosses itself"),
        (lambda: shapes.spline(np.array([0, 100 + 100j, 100, 100j])), "crosses itself"),
        (lambda: shapes.polygon(CROSS_VERTICES, 90), "at most 80"),
        (lambda: shapes.rounded_rectangle(660, 200, 101), "at most 100"),
    ],
)
def test_impossible_shapes_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_positive_theta_turns_clockwise():
    assert chain(1, theta=np.pi / 2, scale_x=2).place(0, np.array([100 + 0j])) == pytest.approx(-200j)


def test_gaps():
    assert gaps.smallest_gap(chain(50, pitch=215)) == pytest.approx(15, abs=1e-5)
    assert gaps.smallest_gap(chain(2, OVAL, pitch=503, theta=np.pi / 2)) == pytest.approx(3, abs=1e-4)
    assert gaps.first_closer_than(chain(3, pitch=215), 14.99) is None
    assert gaps.first_closer_than(chain(3, pitch=215), 15.01) == (0, 1)
    assert gaps.first_closer_than(chain(2, pitch=1, scale_x=[1, 0.2], scale_y=[1, 0.2]), 0) == (0, 1)


@pytest.mark.parametrize(
    ("shape", "scales", "width"),
    [
        (BAR, (1, 0.5), 100),
        (BAR, (0.2, 1), 132),
        (OVAL, (1, 1), 240),
        (CROSS, (0.5, 1), 80),
        (shapes.polygon(L_SHAPE, 20), (1, 0.7), 70),
        (shapes.polygon(ring(100, 6), 0), (1, 1), 100 * np.sqrt(3)),
    ],
)
def test_narrowest_width(shape, scales, width):
    assert narrowest_widths(chain(1, shape, scale_x=scales[0], scale_y=scales[1]))[0] == pytest.approx(width, rel=1e-4)


def test_contacts_give_the_gap_and_its_gradient():
    layout, pair = chain(2, pitch=420, theta=[0.3, -0.4], scale_x=[0.9, 1], x=[0, 70]), np.array([[0], [1]])
    contacts = find_contacts(layout, np.zeros((0, 2), complex), pair, 200)
    closest = np.argmin(contacts.distances)
    assert contacts.distances[closest] == pytest.approx(gaps.exact_gap(layout, 0, 1), abs=0.04)
    move = np.random.default_rng(0).normal(size=(2, 5)) * [1e-6, 1e-6, 1e-6, 1e-3, 1e-3]
    change = gaps.pair_gaps(layout.moved(layout.parameters + move), pair)[0] - contacts.distances[closest]
    bodies = contacts.bodies[:, closest]
    closing = layout.velocities(bodies, contacts.offsets[:, closest], contacts.normals[:, closest])
    assert -np.sum(closing * move[bodies]) == pytest.approx(change, rel=1e-3)
