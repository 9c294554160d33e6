"""Private: from arrays to statistics."""
