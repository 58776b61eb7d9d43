"""What a config must satisfy as a whole, beyond each key on its own."""
