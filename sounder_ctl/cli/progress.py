"""Progress on stderr: a bar on a terminal, and a line for each quarter in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sounder_ctl.cli.output import console, tell


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total). Nothing shows until it is called."""
    from rich.markup import escape
    from rich.progress import Progress

    stderr, quarters = console(stderr=True), 0
    with Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task(escape(label), visible=False)

        def advance(done: int, total: int) -> None:
            nonlocal quarters
            bar.update(task, completed=done, total=total, visible=True)
            before, quarters = quarters, 4 * done // max(total, 1)
            if quarters > before and not stderr.is_terminal:
                tell(f"{label}: {done} of {total}")

        yield advance
