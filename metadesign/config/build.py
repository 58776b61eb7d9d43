"""Turns a checked config into the solver's plain objects."""

from functools import partial

import numpy as np

from metadesign.config import light
from metadesign.config.designs import build_layout
from metadesign.config.loading import following
from metadesign.config.setup import Setup
from metadesign.config.solid.build import surroundings
from metadesign.config.solid.model import SolidConfig
from metadesign.design.maps import MapRequest
from metadesign.design.plane import ExitPlane
from metadesign.design.problem import Case, Problem, Surroundings
from metadesign.design.targets import Coupling, Diffraction, Foci, Samples, Steering, Target
from metadesign.errors import ComputationError, InputError
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import from_xy
from metadesign.physics.sources import Dipole, GaussianBeam, GuidedWave, PlaneWave, Source


def build_problem(setup: Setup) -> Problem:
    config = setup.config
    (cases, plane, aperture, disc) = _scene(setup)
    return Problem(
        setup.layout,
        cases,
        plane,
        setup.cost,
        scattered=bool(config.cost and config.cost.field == "scattered"),
        worst=config.combine == "worst",
        tolerance=config.solver.tolerance,
        aperture=aperture,
        disc=disc,
        rebuild=partial(_scene_for, setup) if setup.layout.scene_numbers else None,
    )


def _scene(setup: Setup) -> Surroundings:
    if isinstance(setup.config, SolidConfig):
        return surroundings(setup, setup.config)
    config = setup.config
    plane = setup.config.exit_plane
    cases = tuple(
        Case(setup.wave(index), _source(case.incident), _target(setup, index), case.weight, bias, label)
        for index, (case, bias, label) in enumerate(zip(config.all_cases, config.biases, setup.labels, strict=True))
    )
    return Surroundings(cases, ExitPlane(plane.x, *plane.y) if plane else None, _aperture(setup))


def _aperture(setup: Setup) -> float:
    """The span along y of the config's own atoms, so that no design can change it."""
    config = setup.config
    home = setup.home
    if config.period or config.exit_plane:
        return np.nan
    if not len(home):  # any width gives the bare stack's shares
        return config.incident.wavelength
    if config.free:
        home = build_layout(setup.document, config.model_copy(update={"free": None}))
    return float(np.ptp(setup.wave(0).outlines(home).outer.boxes[:, 1::2]))


def _scene_for(setup: Setup, layout: Layout) -> Surroundings:
    try:
        return _scene(following(setup, layout))
    except InputError as error:
        values = ", ".join(f"{key} = {value:g}" for key, value in layout.scene_values.items())
        raise ComputationError(f"the scene is not valid at {values}: {error}") from None


def map_request(setup: Setup) -> MapRequest | None:
    output = setup.config.output
    return (
        MapRequest(
            output.map.x, output.map.y, output.map.points, tuple(output.map.show or ()), getattr(output.map, "z", None)
        )
        if output.plots
        else None
    )


def _source(incident: light.Incident) -> Source:
    if isinstance(incident, light.DipoleIncident):
        return Dipole(complex(*incident.position), np.radians(incident.direction))
    if isinstance(incident, light.ModeIncident):
        return GuidedWave(incident.number, incident.way)
    if isinstance(incident, light.GaussianIncident):
        return GaussianBeam(np.radians(incident.travel), incident.waist, complex(*incident.center))
    return PlaneWave(np.radians(incident.travel))


def _target(setup: Setup, index: int) -> Target | None:
    target = setup.config.all_cases[index].target
    if isinstance(target, light.FociTarget):
        return Foci(
            from_xy(target.points), np.array(target.weights or [1.0] * len(target.points)), amplitude=target.amplitude
        )
    if isinstance(target, light.PlaneWaveTarget):
        return Steering(np.radians(target.angle), amplitude=target.amplitude)
    if isinstance(target, light.OrderTarget):
        return Diffraction(target.order, target.side == "reflected")
    if isinstance(target, light.ModeTarget):
        return Coupling(target.number, target.way)
    return Samples(*setup.profiles[index], amplitude=target.amplitude) if target else None
