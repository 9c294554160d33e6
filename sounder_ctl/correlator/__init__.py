"""Private: codes, power delay profiles and the paths in them."""
