"""Private: owns a connected rig, finds plans and keeps campaigns."""
