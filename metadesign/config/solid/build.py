"""Turns a checked config in three dimensions into the solver's plain objects."""

import math

import numpy as np

from metadesign.config.setup import Setup
from metadesign.config.solid import light
from metadesign.config.solid.model import SolidConfig
from metadesign.config.solid.sizes import solid_wave
from metadesign.design.measure.cuts import CutRequest
from metadesign.design.pupil import Lens, Pupil
from metadesign.design.targets import Diffraction, Foci, Target
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.rays import stop_height
from metadesign.physics.solid import SolidGaussianBeam, SolidPlaneWave, SolidStoppedWave
from metadesign.physics.sources import Light
from metadesign.physics.wave import Wave


def lens_of(setup: Setup, config: SolidConfig) -> Lens:
    """The disc that the config's own atoms fill. Its diameter is their grid's, if one grid spans them all."""
    base, top = solid_wave(setup, 0).slab(setup.layout)
    if config.repeat:
        return Lens(0j, config.repeat.span / 2, base=base, top=top)
    home = setup.home
    center = setup.middle
    distances = np.abs(home.centers - center)
    radius = max((distances + home.radii).max(initial=0), config.incident.wavelength / 2)
    grids = [group.grid for group in config.meta_atoms if group.grid]
    spanning = [grid for grid in grids if np.abs(grid.places).max() + grid.pitch >= distances.max()]
    radius = max((grid.aperture / 2 for grid in spanning), default=radius)
    return Lens(center, radius, base=base, top=top)


def exit_disc(config: SolidConfig, lens: Lens) -> Pupil | None:
    """The disc on which transmitted power is measured, by default as wide as the lens. A periodic scene has none."""
    if config.repeat:
        return None
    given = config.exit_plane
    radius = given.diameter / 2 if given and given.diameter else lens.radius
    return Pupil(lens.center, radius, given.z if given else None, is_implied=not given)


def cut_request(config: SolidConfig) -> CutRequest:
    ranges = config.output.map
    return CutRequest(ranges.x, ranges.y, ranges.points, z=ranges.z)


def sources_of(incident: light.SolidIncident, wave: Wave, lens: Lens) -> list[Light]:
    """One for each polarisation that is solved."""
    if isinstance(incident, light.SolidDipoleIncident):
        x, y, z = (part / math.hypot(*incident.direction) for part in incident.direction)
        return [SolidDipole(incident.position, (x, y, z))]
    return [_from_afar(incident, jones, wave, lens) for jones in incident.jones_vectors]


def _from_afar(incident: light.FromAfar, jones: tuple[complex, complex], wave: Wave, lens: Lens) -> SolidPlaneWave:
    """A plane wave or a beam with that Jones vector. An aperture is centred on the lens, and imaged on its base."""
    polar = math.radians(incident.travel)
    arguments = polar, math.radians(incident.azimuth), jones, incident.polarization_name
    if isinstance(incident, light.SolidGaussianIncident):
        return SolidGaussianBeam(*arguments, center=incident.center, waist=incident.waist)
    if incident.aperture:
        center = lens.center.real, lens.center.imag, stop_height(wave.stack, wave.k, polar, lens.base)
        return SolidStoppedWave(*arguments, center=center, radius=incident.aperture / 2)
    return SolidPlaneWave(*arguments)


def target_of(target: light.SolidTarget | None) -> Target | None:
    if isinstance(target, light.SolidFociTarget):
        return Foci(np.array(target.points), np.array(target.all_weights), amplitude=target.amplitude)
    return Diffraction(target.order, target.side == "reflected") if target else None
