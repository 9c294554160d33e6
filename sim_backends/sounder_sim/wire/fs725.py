"""An SRS FS725 answers as the PRS10 inside it does."""

from sounder_sim.wire.prs10 import Prs10

MODEL = Prs10
