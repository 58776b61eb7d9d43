"""What a step must respect: bounds, ties, gaps and widths."""
