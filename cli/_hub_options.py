"""The flags that say which hub, target and round a forecast is for."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from simcore import InputError
from simcore.cli._flags import Flags


class Hub(Flags):
    tasks: Annotated[
        Path | None, Option(metavar="tasks.json", help="The hub's rules, to follow and check.")
    ] = None
    target: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The hub's target; or VARIABLE=NAME, repeated for several."),
    ] = None
    reference_date: Annotated[
        str | None, Option(metavar="DATE", help="The round, from which the hub counts horizons.")
    ] = None
    location: Annotated[
        str | None, Option(metavar="NAME", help="The location in the hubverse table.")
    ] = None

    def refuse(self, reason: str, *allowed: str) -> None:
        for name in ("tasks", "target", "reference_date", "location"):
            if name not in allowed and getattr(self, name) not in (None, []):
                raise InputError(f"--{name.replace('_', '-')} {reason}")

    def check(self, out: Path | None) -> None:
        """Refuse a wrong round or target before a long forecast, and not after it."""
        from simcore.analysis._hubs.rules import read_rounds

        if self.tasks is None:
            return self.refuse("needs the hub's rules, as --tasks.", "location")
        targets = read_targets(self.target) or {}
        names = [targets] if isinstance(targets, str) else targets.values()
        rules = read_rounds(self.tasks).find(self.reference_date)
        rules.check_targets(names)
        if out is not None:
            rules.check_file_name(out)

    def table(self, results: Any, variables: list[str] | None) -> Any:
        from simcore.analysis import hubverse_table

        target = read_targets(self.target)
        return hubverse_table(
            results,
            variables=None if isinstance(target, dict) else variables,
            location=self.location,
            tasks=self.tasks,
            target=target,
            reference_date=self.reference_date,
        )


def read_targets(texts: list[str] | None) -> str | dict[str, str] | None:
    pairs = [text.partition("=") for text in texts or ()]
    if all(equals for _, equals, _ in pairs):
        return {variable.strip(): name.strip() for variable, _, name in pairs} or None
    if len(pairs) > 1:
        raise InputError("for several targets, give each as --target VARIABLE=NAME.")
    return pairs[0][0]
