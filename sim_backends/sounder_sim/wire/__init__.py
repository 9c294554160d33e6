"""Private: simulated instruments on their real protocols."""
