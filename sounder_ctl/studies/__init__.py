"""Private: what the measurements mean for links, cells and other services."""
