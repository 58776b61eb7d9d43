"""The former places of what two test files still import."""
