"""Pictures, tables and exports, made from a stored run."""

import logging

# Where the home folder cannot be written, matplotlib manages without it, but complains.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
