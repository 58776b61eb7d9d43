"""What `resonances` needs of a config."""

from metadesign.config.setup import Setup


def check_has_resonances(setup: Setup) -> None:
    """Refuses a config in which `resonances` cannot follow the field as one function of the wavelength."""
    config = setup.config
    if config.dimensions == 3:
        cause = "`resonances` works in two dimensions; `scan` the wavelength instead"
        raise setup.document.error(("dimensions",), cause)
    if any(case.incident.wavelength != config.incident.wavelength for case in config.all_cases):
        raise setup.document.error(("cases",), "`resonances` sets the wavelength, so no case may give its own")
