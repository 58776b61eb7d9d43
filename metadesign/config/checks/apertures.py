"""Whether a finite scene's aperture and exit plane have sizes that make sense, and that can be summed over."""

import numpy as np

from metadesign.config import caps
from metadesign.config.checks.naming import bare_hint
from metadesign.config.document import Key
from metadesign.config.setup import Setup
from metadesign.config.solid.model import SolidConfig

_NARROWEST = 0.5  # wavelengths; a narrower stop passes mostly evanescent waves, which an ideal one has no rule for
# Wavelengths across, in three dimensions. The sums over a disc take memory with the square of this, and time with its
# cube. The largest grid of atoms at a pitch of 0.75 wavelengths is as wide.
_WIDEST_DISC = 400.0


def check_apertures(setup: Setup) -> None:
    """Refuses an aperture on a period, and an aperture, exit plane or array that is too narrow or too wide."""
    config = setup.config
    document = setup.document
    is_solid = isinstance(config, SolidConfig)
    for index, case in enumerate(config.all_cases):
        wavelength = case.incident.wavelength / setup.host_indices[index]
        if aperture := getattr(case.incident, "aperture", None):
            key = setup.case_key(index, "incident", "aperture")
            if config.repeat:
                raise document.error(key, "a `period` needs a plane wave with no end; remove one of them")
            widest = _WIDEST_DISC if is_solid else caps.LARGEST_LAYERED_SCENE
            if not _NARROWEST <= aperture / wavelength <= widest:
                cause = f"this is {aperture / wavelength:.3g} wavelengths; it must be from {_NARROWEST:g} to {widest:g}"
                raise document.error(key, cause + bare_hint(document, key))
        if isinstance(config, SolidConfig) and not config.repeat:
            _check_discs(setup, config, wavelength)


def _check_discs(setup: Setup, config: SolidConfig, wavelength: float) -> None:
    widths: dict[Key, float] = {("meta_atoms",): 2 * np.abs(setup.layout.centers - setup.middle).max(initial=0)}
    if config.exit_plane and config.exit_plane.diameter:
        widths["exit_plane", "diameter"] = config.exit_plane.diameter
    for key, width in widths.items():
        if width > _WIDEST_DISC * wavelength:
            cause = f"this is {width / wavelength:.3g} wavelengths across; the limit is {_WIDEST_DISC:g}"
            raise setup.document.error(key, f"{cause}. Check the units")
