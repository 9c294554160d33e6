"""Private: carries out a plan on a rig."""
