"""Private: from run folders to results and HTML."""
