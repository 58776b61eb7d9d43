"""Turns a checked config into the solver's plain objects."""

from functools import partial

import numpy as np

from metadesign.config import light
from metadesign.config.designs import build_layout
from metadesign.config.loading import following
from metadesign.config.setup import Setup
from metadesign.config.solid import build as solid
from metadesign.config.solid.light import SolidCase
from metadesign.config.solid.model import SolidConfig
from metadesign.design.measure.maps import MapRequest
from metadesign.design.plane import ExitPlane
from metadesign.design.problem import Case, Problem, Surroundings
from metadesign.design.pupil import Lens, Pupil
from metadesign.design.targets import Coupling, Diffraction, Foci, Samples, Steering, Target
from metadesign.errors import ComputationError, InputError
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import from_xy
from metadesign.physics.rays import stop_height
from metadesign.physics.sources import Dipole, GaussianBeam, GuidedWave, Light, PlaneWave, Source, StoppedWave
from metadesign.physics.wave import Wave


def build_problem(setup: Setup) -> Problem:
    """All that the solvers and the optimiser need of a config, in nm and rad."""
    config = setup.config
    return Problem(
        setup.layout,
        *_surroundings(setup),
        cost=setup.cost,
        scattered=bool(config.cost and config.cost.field == "scattered"),
        worst=config.combine == "worst",
        tolerance=config.solver.tolerance,
        rebuild=partial(_surroundings_for, setup) if setup.layout.scene_numbers else None,
    )


def _surroundings(setup: Setup) -> Surroundings:
    """The cases, the lens and the exit plane."""
    config = setup.config
    if isinstance(config, SolidConfig):
        lens = solid.lens_of(setup, config)
        sensor_height = config.exit_plane.z if config.repeat and config.exit_plane else None
        return Surroundings(_cases(setup, lens), lens, solid.exit_disc(config, lens), sensor_height=sensor_height)
    lens = _lens(setup)
    if config.exit_plane is None:
        return Surroundings(_cases(setup, lens), lens, None)
    plane = ExitPlane(config.exit_plane.x, *config.exit_plane.y)
    pupil = Pupil(0.5j * (plane.low + plane.high), plane.length / 2, plane.x)
    return Surroundings(_cases(setup, lens), lens, pupil, plane)


def _cases(setup: Setup, lens: Lens) -> tuple[Case, ...]:
    """Each case's wave, source and target. A source's aperture is centred on the `lens`."""
    config = setup.config
    cases = []
    for index, case in enumerate(config.all_cases):
        waves = setup.waves(index)
        lights: list[tuple[Wave, Light]]
        if isinstance(case, SolidCase):
            (wave,) = waves
            lights = [(wave, source) for source in solid.sources_of(case.incident, wave, lens)]
            target = solid.target_of(case.target)
        else:
            lights = [(wave, _source(case.incident, wave, lens)) for wave in waves]
            target = _target(setup, index)
        (wave, source), *orthogonal = lights
        names = setup.labels[index], case.incident.polarization_name
        cases.append(Case(wave, source, target, case.weight, config.biases[index], *names, *orthogonal))
    return tuple(cases)


def _lens(setup: Setup) -> Lens:
    """The span of the config's own atoms, so that no design can change it; or one period about them."""
    config = setup.config
    home = setup.home
    if not len(home):  # any width gives the bare stack's shares
        face = max(config.coated_faces, default=0.0)
        return Lens(0j, (config.period or config.incident.wavelength) / 2, base=face, top=face)
    if config.free:  # `following` may have put a design in the place of `home`
        home = build_layout(setup.document, config.model_copy(update={"free": None}))
    wave = setup.wave(0)
    outer = wave.outlines(home).outer if wave.makeups or wave.coats else home
    base, low = outer.boxes[:, :2].min(axis=0).tolist()
    top, high = outer.boxes[:, 2:].max(axis=0).tolist()
    width = config.period or high - low
    return Lens(0.5j * (low + high), width / 2, base=base, top=top)


def _surroundings_for(setup: Setup, layout: Layout) -> Surroundings:
    """The surroundings at the values that a layout holds of the scene's free numbers."""
    try:
        return _surroundings(following(setup, layout))
    except InputError as error:
        values = ", ".join(f"{key} = {value:g}" for key, value in layout.scene_values.items())
        raise ComputationError(f"the scene is not valid at {values}: {error}") from None


def map_request(setup: Setup) -> MapRequest | None:
    """The field map that the config asks for; None if it wants no plots."""
    config = setup.config
    if not config.output.plots:
        return None
    if isinstance(config, SolidConfig):
        return solid.cut_request(config)
    ranges = config.output.map
    return MapRequest(ranges.x, ranges.y, ranges.points, tuple(ranges.show or ()))


def _source(incident: light.Incident, wave: Wave, lens: Lens) -> Source:
    if isinstance(incident, light.DipoleIncident):
        return Dipole(complex(*incident.position), np.radians(incident.direction))
    if isinstance(incident, light.ModeIncident):
        return GuidedWave(incident.number, incident.way)
    angle = np.radians(incident.travel)
    if isinstance(incident, light.GaussianIncident):
        return GaussianBeam(angle, incident.waist, complex(*incident.center))
    if incident.aperture:
        center = stop_height(wave.stack, wave.k, angle, lens.base) + lens.center
        return StoppedWave(angle, incident.aperture / 2, center)
    return PlaneWave(angle)


def _target(setup: Setup, index: int) -> Target | None:
    """The target of the case with that index, in two dimensions."""
    target = setup.config.all_cases[index].target
    if isinstance(target, light.FociTarget):
        return Foci(from_xy(target.points), np.array(target.all_weights), amplitude=target.amplitude)
    if isinstance(target, light.PlaneWaveTarget):
        return Steering(np.radians(target.angle), amplitude=target.amplitude)
    if isinstance(target, light.OrderTarget):
        return Diffraction(target.order, target.side == "reflected")
    if isinstance(target, light.ModeTarget):
        return Coupling(target.number, target.way)
    if isinstance(target, light.FileTarget):
        return Samples(*setup.profiles[index], amplitude=target.amplitude)
    return None
