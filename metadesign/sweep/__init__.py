"""Many runs from one config, and one table of them."""
