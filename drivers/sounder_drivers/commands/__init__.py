"""Commands that need real links."""
