"""Private: import and export."""
