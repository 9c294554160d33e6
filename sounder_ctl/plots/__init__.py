"""Private: Matplotlib figures."""
