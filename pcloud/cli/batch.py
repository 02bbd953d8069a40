"""Running a command on many files, each on its own."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from pcloud.base.errors import ArgumentError, FormatError, PcloudError
from pcloud.cli.console import current_file, result_notes, say
from pcloud.cli.wording import describe_error
from pcloud.io.catalog import FORMATS, find_format


def each_file(sources: Sequence[Path], run: Callable[[Path], object]) -> None:
    """With several, each result names its file, and a bad file is reported without stopping the rest."""
    if len(sources) == 1:
        run(sources[0])
        return
    failed = 0
    for source in sources:
        token = current_file.set(source)
        try:
            run(source)
        except (PcloudError, OSError, MemoryError) as error:
            if isinstance(error, BrokenPipeError):
                raise
            failed, message = failed + 1, describe_error(error)
            say(f"pcloud: error: {message if str(source) in message else f'{source}: {message}'}")
        finally:
            result_notes().clear()
            current_file.reset(token)
    if failed:
        raise PcloudError(f"{failed:,} of {len(sources):,} files failed")


def each_with_target(
    sources: Sequence[Path],
    output: str | None,
    run: Callable[[Path, Path | None], object],
    *,
    to: str | None,
    plot: Path | None,
    needs_normals: bool = False,
) -> None:
    """``run`` gets each source, and the file that its result goes to."""
    if output == "":
        raise ArgumentError("-o needs the name of a file or a folder, but it is empty")
    is_many = len(sources) > 1
    is_folder = output is not None and (output.endswith(("/", os.sep)) or os.path.isdir(output))
    if is_many and plot is not None:
        raise ArgumentError("--plot draws one file; pcloud view draws any of the results")
    if output is None or (not is_many and (sources[0].is_dir() or not is_folder)):
        if to is not None and sources[0].is_dir():
            raise ArgumentError(f"--to is for single files, not for a folder of tiles; give {sources[0] / '*'}")
        if to is not None:
            raise ArgumentError("--to is for files that are written into a folder: -o FOLDER/")
        each_file(sources, lambda source: run(source, None if output is None else Path(output)))
        return
    folder = Path(output)
    if not is_folder and folder.suffix:
        raise ArgumentError(
            f"each of the {len(sources)} inputs gets a file of its own, so -o needs a folder, which ends in a slash"
        )
    if folders := [source for source in sources if source.is_dir()]:
        raise ArgumentError(f"{folders[0]} is a folder, which stands for adjoining tiles; give it as the only input")
    targets = {source: folder / _name_for(source, to, needs_normals) for source in sources}
    if repeated := [target for target, count in Counter(targets.values()).items() if count > 1]:
        rivals = " and ".join(str(source) for source, target in targets.items() if target == repeated[0])
        raise ArgumentError(f"{rivals} would be written to the same file, {repeated[0]}")
    inputs = {_identity(source) for source in sources if source.exists()}
    if taken := [target for target in targets.values() if target.exists() and _identity(target) in inputs]:
        raise ArgumentError(f"{taken[0]} is an input, which a result would replace; write to another folder")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        each_file(list(targets), lambda source: run(source, targets[source]))
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _name_for(source: Path, to: str | None, needs_normals: bool) -> str:
    """The source's own, if its format can hold the result; else that of a PLY file."""
    if to is not None:
        writable = [name for name, entry in FORMATS.items() if entry.writable]
        if (extension := to.lower().removeprefix(".")) not in writable:
            raise ArgumentError(f"--to must be one of {', '.join(writable)}, not {to!r}")
        return f"{source.stem}.{extension}"
    try:
        fits = find_format(source, None, writing=True).holds_normals or not needs_normals
    except FormatError:
        fits = False
    return source.name if fits else f"{source.stem}.ply"


def check_no_bare_output(sources: Sequence[Path], output: str | None) -> None:
    """``IN OUT`` is what many other programs take."""
    if output is None and len(sources) == 2 and not sources[1].exists():
        raise ArgumentError(f"to write {sources[1]}, put -o before it; several inputs go to a folder, with -o FOLDER/")
