"""The SRS FS725, a bench box around a PRS10 that takes the same commands."""

from sounder_drivers.models.prs10 import Prs10

DRIVER = Prs10
