"""simcore models: list the plug-ins."""


def command() -> None:
    """List the installed models, which every command takes by name."""
    import sys
    from contextlib import redirect_stdout

    from simcore import InputError
    from simcore._internals import aligned, load_plugin, plugin_names

    rows = []
    for name in plugin_names():
        try:
            with redirect_stdout(sys.stderr):  # what a plug-in prints is no part of the list
                rows.append((name, load_plugin(name).description))
        except InputError as error:
            rows.append((name, f"Cannot be used: {error}"))
    print(aligned(rows, indent=""))
