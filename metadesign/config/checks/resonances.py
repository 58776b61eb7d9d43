"""What `resonances` needs of a config."""

from metadesign.config.light import UNPOLARIZED
from metadesign.config.setup import Setup


def check_has_resonances(setup: Setup) -> None:
    """Refuses a config in which `resonances` cannot follow the field as one function of the wavelength."""
    config = setup.config
    if any(case.incident.wavelength != config.incident.wavelength for case in config.all_cases):
        raise setup.document.error(("cases",), "`resonances` sets the wavelength, so no case may give its own")
    for index, case in enumerate(config.all_cases):
        if case.incident.polarization == UNPOLARIZED:
            cause = "`resonances` follows a field, which unpolarized light lacks; give each polarisation a case"
            raise setup.document.error(setup.case_key(index, "incident", "polarization"), cause)
