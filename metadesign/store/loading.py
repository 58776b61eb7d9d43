"""Loads a config whose design may be that of a stored run."""

from collections.abc import Iterable
from pathlib import Path

from metadesign.config.designs import Design
from metadesign.config.loading import ConfigSource, read_setup
from metadesign.config.setup import Setup
from metadesign.store.designs import DATA, stored_design


def _stored_design(path: Path) -> Design | None:
    """The design of the run at `path`, or None if that is no run but some other file of a design."""
    if path.name != DATA and not (path / DATA).exists():
        return None
    from metadesign.store.run import Run  # late, since h5py is slow to load

    run = Run(path)
    return stored_design(run.keys(), run.__getitem__)


def load_setup(source: ConfigSource, settings: Iterable[str] = (), design: Path | Design | None = None) -> Setup:
    """Reads and checks a config, with the `settings` of --set and the design of --design."""
    return read_setup(source, settings, design, _stored_design)
