"""The commands, as functions: each takes a checked config, does its work and leaves a run directory."""
