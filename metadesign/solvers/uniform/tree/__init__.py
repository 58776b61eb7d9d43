"""Many atoms in a uniform host: group, factorise, solve."""
