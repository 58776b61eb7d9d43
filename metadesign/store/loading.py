"""Loads a config whose design may be that of a stored run."""

from collections.abc import Iterable
from pathlib import Path

from metadesign.arrays import Array
from metadesign.config.loading import ConfigSource, read_setup
from metadesign.config.setup import Setup
from metadesign.store.run import DATA, Run


def _stored_design(path: Path) -> Array | None:
    return Run(path)["design/parameters"] if path.name == DATA or (path / DATA).exists() else None


def load_setup(source: ConfigSource, settings: Iterable[str] = (), design: Path | None = None) -> Setup:
    return read_setup(source, settings, design, _stored_design)
