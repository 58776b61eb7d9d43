"""One pillar: its wall, its port, and how it answers the waves that arrive there."""
