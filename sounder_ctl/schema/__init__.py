"""Private: requests, records, events and calibrations; rig and scene files."""
