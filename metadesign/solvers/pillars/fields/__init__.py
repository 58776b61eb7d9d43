"""From the solved ports to the field at any point."""
