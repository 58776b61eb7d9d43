"""From the solved bases to the field at any point."""
