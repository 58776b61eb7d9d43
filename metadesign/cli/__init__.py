"""Options, progress and exit codes. Each command imports what it needs late, so that `--help` answers at once."""
