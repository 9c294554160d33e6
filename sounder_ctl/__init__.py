"""Control, simulate and analyse a directional radio channel sounder."""
