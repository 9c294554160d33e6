"""Private: run folders."""
