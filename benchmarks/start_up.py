"""How quickly the command answers."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.harness import Row, best_s, sounder_command


def measure() -> Iterator[Row]:
    ours_s, theirs_s = (
        best_s(lambda each=command: subprocess.check_output(each), 5)
        for command in (
            sounder_command("--help"),
            [sys.executable, "-c", "import numpy, scipy.signal"],
        )
    )
    yield Row(
        "`sounder --help`",
        "importing NumPy and `scipy.signal`",
        theirs_s / ours_s,
        at_least=1,
        detail=f"{ours_s:.2f} s against {theirs_s:.2f} s",
    )
