"""Whether a scene makes sense: overlaps, and what lies where."""

from dataclasses import replace

import numpy as np

from metadesign.config.checks.apertures import check_apertures
from metadesign.config.checks.corners import check_corners
from metadesign.config.checks.naming import BARE, atom_name, group_key, special_points
from metadesign.config.checks.sizes import check_extent, check_sizes
from metadesign.config.checks.stack import check_stack
from metadesign.config.light import DipoleIncident, FociTarget
from metadesign.config.setup import Setup
from metadesign.config.solid import checks as solid
from metadesign.config.solid.model import SolidConfig
from metadesign.errors import InputError
from metadesign.geometry import gaps
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.outlines import Contact


def check_scene(setup: Setup) -> None:
    check_places(setup)
    check_apertures(setup)
    if not isinstance(setup.config, SolidConfig):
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
    if isinstance(setup.config, SolidConfig):
        solid.check_places(setup)
        return
    check_sizes(setup)
    check_extent(setup)
    check_stack(setup)
    outlines = setup.outlines()
    plane = setup.config.exit_plane
    error = setup.document.error
    period = setup.config.period
    layout = outlines.outer
    if pair := next(((one, other) for one, other, contact in outlines.contacts() if contact == Contact.CLASHING), None):
        cause = f"atoms {atom_name(setup, pair[0])} and {atom_name(setup, pair[1])} "
        cause += "overlap in part, or touch along a curve" + ", with their coatings" * any(
            outlines.makeups[atom].shells for atom in pair
        )
        group = setup.config.meta_atoms[layout.config_groups[pair[1]]]
        if max(pair) >= len(setup.layout):
            raise error(("period",), f"{cause}; raise the period or narrow the atoms")
        if ("design",) in setup.files:
            raise error(group_key(setup, pair[1]), f"in the design, {cause}; move them apart")
        if group.pitch is not None and layout.config_groups[pair[0]] == layout.config_groups[pair[1]]:
            hint = f" ({BARE})" if abs(group.pitch) < 0.02 * layout.radii[pair[1]] else ""
            raise error(group_key(setup, pair[1], "pitch"), f"{cause}; raise the pitch{hint} or shrink the atoms")
        raise error(group_key(setup, pair[1]), f"{cause}; move them apart")
    touching = 2 * layout.polygon_errors
    if plane:
        ends = complex(plane.x, plane.y[0]), complex(plane.x, plane.y[1])
        cell = (plane.x - 1j * period, plane.x + 1j * period) if period else ends
        if (cut := np.flatnonzero(gaps.clearances(layout, *cell, touching.max(initial=0)) <= touching)).size:
            raise error(
                ("exit_plane", "x"),
                f"the exit plane cuts atom {atom_name(setup, cut[0])}; move it clear of the atoms ({BARE})",
            )
    special = list(special_points(setup))
    points = np.array([point for _, _, point, _ in special], complex)
    places = points - 1j * period * np.round(points.imag / period) if period else points
    for number, atom in gaps.points_in_atoms(layout, places)[:, :1].T:
        key, what, *_ = special[number]
        raise error(key, f"the {what} lies inside atom {atom_name(setup, atom)}; move it out ({BARE})")
    if plane:
        wavelengths = np.array([wavelength for *_, wavelength in special])
        for number in np.flatnonzero(gaps.segment_distances(points, *ends) < 1e-6 * wavelengths)[:1]:
            key, what, *_ = special[number]
            raise error(key, f"the {what} lies on the exit plane, where its field is infinite; move one of them")
    for index, case in enumerate(setup.config.all_cases):
        if (
            isinstance(case.incident, DipoleIncident)
            and isinstance(case.target, FociTarget)
            and case.incident.position in case.target.points
        ):
            raise error(
                setup.case_key(index, "incident", "position"),
                "the dipole lies on a focus, where its field is infinite; move one",
            )
        if isinstance(case.incident, DipoleIncident) and case.incident.position in setup.config.output.probes:
            raise error(("output", "probes"), "a probe lies on the dipole, where the field is infinite; move it")
