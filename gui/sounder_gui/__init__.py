"""Private: the operator's console."""
