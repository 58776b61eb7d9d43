"""From a solution in a uniform host to fields and gradients."""
