"""Transports: framing, deadlines and transcripts, written once for every driver."""
