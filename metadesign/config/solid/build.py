"""Turns a checked config in three dimensions into the solver's plain objects."""

import math

import numpy as np

from metadesign.config.setup import Setup
from metadesign.config.solid import light
from metadesign.config.solid.model import SolidConfig
from metadesign.design.problem import Case, Surroundings
from metadesign.design.solid.disc import Disc
from metadesign.design.targets import Diffraction, Foci, Target
from metadesign.physics.solid import SolidBeam, SolidPlaneWave


def surroundings(setup: Setup, config: SolidConfig) -> Surroundings:
    cases = tuple(
        Case(setup.wave(index), _source(case.incident), _target(case.target), case.weight, bias, label)  # type: ignore[arg-type]
        for index, (case, bias, label) in enumerate(zip(config.all_cases, config.biases, setup.labels, strict=True))
    )
    return Surroundings(cases, None, np.nan, None if config.repeat else exit_disc(setup, config))


def exit_disc(setup: Setup, config: SolidConfig) -> Disc:
    """By default it goes with the config's own atoms, so that no design can change it."""
    given = config.exit_plane
    home = setup.home
    grids = [group.grid.aperture for group in config.meta_atoms if group.grid]
    around = max(2 * (np.abs(home.centers) + home.radii).max(initial=0), config.incident.wavelength)
    return Disc(given.z if given else None, (given and given.diameter) or max(grids, default=around))


def _source(incident: light.SolidIncident) -> SolidPlaneWave:
    polar = math.radians(incident.travel)
    azimuth = math.radians(incident.azimuth)
    if isinstance(incident, light.SolidGaussianIncident):
        return SolidBeam(polar, azimuth, incident.jones, incident.polarization_name, incident.waist, incident.center)
    return SolidPlaneWave(polar, azimuth, incident.jones, incident.polarization_name)


def _target(target: light.SolidTarget | None) -> Target | None:
    if isinstance(target, light.SolidFociTarget):
        return Foci(
            np.array(target.points), np.array(target.weights or [1.0] * len(target.points)), amplitude=target.amplitude
        )
    return Diffraction(target.order, target.side == "reflected") if target else None
