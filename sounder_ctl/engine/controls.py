"""What an operator may ask of a running engine, from any thread."""

import threading
from collections import deque

from sounder_ctl.schema.record import Record


class Controls:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.pausing = threading.Event()
        self.retakes: deque[Record] = deque()
        self.notes: deque[str] = deque()

    @property
    def wanted(self) -> bool:
        """Should the engine come to a break?"""
        return self.pausing.is_set() or bool(self.retakes or self.notes)
