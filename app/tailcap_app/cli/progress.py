"""What a command says on standard error while it calculates."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from numba.core import event

from tailcap.schema.result import Progress

COMPILING = "Compiling the kernels. This happens once and takes up to a minute."


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """A job compiles only the kernels that it uses, so it is numba that knows when there will be a wait."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            print(COMPILING, file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """A bar on a terminal, and one closing line in a log."""
    with event.install_listener("numba:compile", _CompileNotice()):
        if sys.stderr.isatty():
            with _bar() as advance:
                yield advance
        else:
            started = time.perf_counter()
            yield lambda progress: None
            typer.echo(f"Done 100% in {time.perf_counter() - started:.1f} s", err=True)


@contextmanager
def _bar() -> Iterator[Callable[[Progress], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as ProgressBar

    from tailcap_app.report.cells import percent, spoken

    stage, so_far = TextColumn("{task.description}"), TextColumn("{task.fields[so_far]}")
    columns = (stage, BarColumn(16), TaskProgressColumn(), TimeElapsedColumn(), so_far)
    with ProgressBar(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=1, so_far="")

        def advance(progress: Progress) -> None:
            bar.update(task, description=progress.stage.capitalize(), completed=progress.fraction)
            if point := progress.estimate:
                bar.update(task, so_far=f"VaR {percent(point.confidence)}: {spoken(point.var.value)}")

        yield advance
