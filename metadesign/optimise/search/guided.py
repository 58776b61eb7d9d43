"""The former place of `trials/guided.py`."""

from metadesign.optimise.trials.guided import slab_changes

__all__ = ["slab_changes"]
