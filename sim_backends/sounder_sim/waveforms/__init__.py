"""The signals that reach a digitizer or an analyser, in each mode."""
