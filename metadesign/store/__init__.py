"""The run directory and its format. Nothing here knows of physics."""
