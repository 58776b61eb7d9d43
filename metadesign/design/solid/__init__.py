"""What a design in three dimensions reads from its solutions."""
