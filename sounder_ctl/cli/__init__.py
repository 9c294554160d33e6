"""Private: the `sounder` command."""
