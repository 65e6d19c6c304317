"""Finding and reading models: TOML, SBML and Python files, and plug-ins."""
