"""One module for each command, named as the command is, with a function `command`.

A module imports the rest of simcore inside that function, so that `--help` stays quick.
"""
