"""Private: one module for each driver. Modules that start with _ hold shared parts."""
