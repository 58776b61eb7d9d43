"""Turns a checked config into the solver's plain objects."""

import numpy as np

from metadesign.config import light
from metadesign.config.setup import Setup
from metadesign.design.costs import COSTS
from metadesign.design.maps import MapRequest
from metadesign.design.plane import ExitPlane
from metadesign.design.problem import Case, Problem
from metadesign.design.targets import Diffraction, Foci, Samples, Steering, Target
from metadesign.geometry.pieces import from_xy
from metadesign.physics.sources import Dipole, GaussianBeam, PlaneWave, Source


def build_problem(setup: Setup) -> Problem:
    config, cases = setup.config, []
    for index, case in enumerate(config.all_cases):
        source, target = _source(case.incident), _target(setup, index)
        cases.append(Case(setup.wave(index), source, target, case.weight, config.biases[index]))
    return Problem(
        setup.layout,
        tuple(cases),
        ExitPlane(config.exit_plane.x, *config.exit_plane.y) if config.exit_plane else None,
        COSTS[config.cost.kind] if config.cost else None,
        scattered=bool(config.cost and config.cost.field == "scattered"),
        worst=config.combine == "worst",
        tolerance=config.solver.tolerance,
    )


def map_request(setup: Setup) -> MapRequest | None:
    output = setup.config.output
    return MapRequest(output.map.x, output.map.y, output.map.points) if output.plots else None


def _source(incident: light.Incident) -> Source:
    if isinstance(incident, light.DipoleIncident):
        return Dipole(complex(*incident.position), np.radians(incident.direction))
    if isinstance(incident, light.GaussianIncident):
        return GaussianBeam(np.radians(incident.angle), incident.waist, complex(*incident.center))
    return PlaneWave(np.radians(incident.angle))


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
    return Samples(*setup.profiles[index], amplitude=target.amplitude) if target else None
