"""simcore new: write a starter model."""

from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _options as options


def command(
    out: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="The model file to write.")
    ] = Path("model.toml"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented model file to start from."""
    import shlex
    from importlib.resources import files

    from simcore import InputError
    from simcore.cli._output import note

    if out.is_dir():
        raise InputError(f"{out}: this is a folder. Name a file in it.")
    if not out.suffix:
        out = out.with_suffix(".toml")
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a model file's name ends in .toml.")
    text = files("simcore.cli").joinpath("starter.toml").read_text(encoding="utf-8")
    try:
        with out.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{out}: it exists. Choose another name, or add --overwrite.") from None
    except OSError as error:
        raise InputError(f"{out}: cannot write the file: {error.strerror}.") from None
    name = shlex.quote(str(out))
    note(f"Wrote {out}. Edit it, then try `simcore check {name}` and `simcore run {name}`.")
