"""Private: one module for each procedure. Modules that start with _ hold shared steps."""
