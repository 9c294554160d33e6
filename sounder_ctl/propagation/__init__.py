"""Private: antennas, air, materials, rays and statistical channel models."""
