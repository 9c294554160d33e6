"""Private: readers of recorded samples."""
