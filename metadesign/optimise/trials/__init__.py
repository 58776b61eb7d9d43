"""The global search by trials: short descents from many new designs. Start at `rounds.py`."""
