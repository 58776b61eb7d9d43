"""Whether a scene makes sense: overlaps, and what lies where."""

from dataclasses import replace
from functools import partial

import numpy as np

from metadesign.config.checks.apertures import check_apertures
from metadesign.config.checks.corners import check_corners
from metadesign.config.checks.naming import atom_name, bare_hint, group_key, special_points
from metadesign.config.checks.patterns import check_patterns
from metadesign.config.checks.sizes import check_extent, check_sizes
from metadesign.config.checks.stack import check_coat, check_stack
from metadesign.config.light import DipoleIncident, FociTarget
from metadesign.config.setup import Setup
from metadesign.config.solid.checks import check_dipoles_among_atoms
from metadesign.config.solid.model import SolidConfig
from metadesign.config.solid.sizes import check_atoms
from metadesign.errors import InputError
from metadesign.geometry import gaps
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.layout import Layout
from metadesign.geometry.outlines import Contact, Outlines
from metadesign.solvers.choice import choose

_SLIPPED_PITCH = 0.02  # of an atom's radius: a pitch below it was hardly meant in nm
_ON_THE_PLANE = 1e-6  # wavelengths


def check_scene(setup: Setup) -> None:
    """Checks the atoms as they are drawn, and again with each case's bias."""
    check_places(setup)
    check_apertures(setup)
    check_corners(setup)
    for bias in dict.fromkeys(filter(None, setup.config.biases) if len(setup.layout) else ()):
        key = setup.case_key(setup.config.biases.index(bias), "bias")
        try:
            check_places(replace(setup, layout=with_bias(setup.layout, bias)))
        except InputError as error:
            raise setup.document.error(key, f"with a bias of {bias:g} nm the scene is not valid.\n{error}") from None
        except ValueError as error:
            raise setup.document.error(key, str(error)) from None


def check_places(setup: Setup) -> None:
    """Refuses atoms, an exit plane, foci and dipoles that lie in each other's way, or that no solver takes."""
    if isinstance(setup.config, SolidConfig):
        check_patterns(setup)
        check_atoms(setup)
        check_coat(setup)
        check_dipoles_among_atoms(setup)
    else:
        check_sizes(setup)
        check_extent(setup)
        check_stack(setup)
        outlines = setup.outlines()
        _check_overlaps(setup, outlines)
        _check_exit_plane(setup, outlines.outer)
        _check_points(setup, outlines.outer)
        _check_dipoles(setup)
    _ask_solver(setup)


def _ask_solver(setup: Setup) -> None:
    """Raises the first reason that the layout's solver gives for not taking it."""
    wave = setup.wave(0)
    for atom, key, cause in choose(setup.layout, wave).refusals(setup.layout, wave, partial(atom_name, setup)):
        keys = [key] if key else []
        raise setup.document.error(tuple(keys) if atom is None else group_key(setup, atom, *keys), cause)


def _check_overlaps(setup: Setup, outlines: Outlines) -> None:
    """Names the first two atoms that clash, and blames the key that put them there."""
    clashes = ((one, other) for one, other, contact in outlines.contacts() if contact == Contact.CLASHING)
    pair = next(clashes, None)
    if pair is None:
        return
    one, other = pair
    layout = outlines.outer
    error = setup.document.error
    cause = f"atoms {atom_name(setup, one)} and {atom_name(setup, other)} overlap in part, or touch along a curve"
    if any(outlines.makeups[atom].shells for atom in pair):
        cause += ", with their coatings"
    if max(pair) >= len(setup.layout):
        raise error(("period",), f"{cause}; raise the period or narrow the atoms")
    if ("design",) in setup.files:
        raise error(group_key(setup, other), f"in the design, {cause}; move them apart")
    group = setup.config.meta_atoms[layout.config_groups[other]]
    if group.pitch is not None and layout.config_groups[one] == layout.config_groups[other]:
        key = group_key(setup, other, "pitch")
        hint = bare_hint(setup.document, key) if abs(group.pitch) < _SLIPPED_PITCH * layout.radii[other] else ""
        raise error(key, f"{cause}; raise the pitch{hint} or shrink the atoms")
    raise error(group_key(setup, other), f"{cause}; move them apart")


def _check_exit_plane(setup: Setup, layout: Layout) -> None:
    """It may cut no atom. With a period it has no ends, and the whole cell counts."""
    plane = setup.config.exit_plane
    if plane is None:
        return
    period = setup.config.period
    low, high = (-period, period) if period else plane.y
    touching = 2 * layout.polygon_errors
    clearances = gaps.clearances(layout, complex(plane.x, low), complex(plane.x, high), touching.max(initial=0))
    if (cut := np.flatnonzero(clearances <= touching)).size:
        key = ("exit_plane", "x")
        cause = f"the exit plane cuts atom {atom_name(setup, cut[0])}; move it clear of the atoms"
        raise setup.document.error(key, cause + bare_hint(setup.document, key))


def _check_points(setup: Setup, layout: Layout) -> None:
    """A focus or a dipole may lie neither in an atom nor on the exit plane."""
    error = setup.document.error
    period = setup.config.period
    special = list(special_points(setup))
    points = np.array([each.point for each in special], complex)
    in_first_cell = points - 1j * period * np.round(points.imag / period) if period else points
    for number, atom in gaps.points_in_atoms(layout, in_first_cell)[:, :1].T:
        key, what, *_ = special[number]
        hint = bare_hint(setup.document, key)
        raise error(key, f"the {what} lies inside atom {atom_name(setup, atom)}; move it out{hint}")
    if plane := setup.config.exit_plane:
        distances = gaps.segment_distances(points, *(complex(plane.x, y) for y in plane.y))
        for (key, what, _, wavelength), distance in zip(special, distances, strict=True):
            if distance < _ON_THE_PLANE * wavelength:
                raise error(key, f"the {what} lies on the exit plane, where its field is infinite; move one of them")


def _check_dipoles(setup: Setup) -> None:
    """The field may not be read at a dipole's own place."""
    error = setup.document.error
    for index, case in enumerate(setup.config.all_cases):
        if not isinstance(case.incident, DipoleIncident):
            continue
        if isinstance(case.target, FociTarget) and case.incident.position in case.target.points:
            key = setup.case_key(index, "incident", "position")
            raise error(key, "the dipole lies on a focus, where its field is infinite; move one")
        if case.incident.position in setup.config.output.probes:
            raise error(("output", "probes"), "a probe lies on the dipole, where the field is infinite; move it")
