"""Private: the simulated rig, in process and behind each instrument's protocol."""
