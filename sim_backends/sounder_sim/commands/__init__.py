"""Private: the commands that the simulator adds to `sounder`."""
