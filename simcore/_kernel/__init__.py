"""The source of the compiled code that is the same for every model. Importing it needs no Numba."""

import hashlib
from pathlib import Path


def fingerprint() -> str:
    """A hash of the source of all fixed compiled code and its compiler, as it is on disk now."""
    kernel = Path(__file__).parent
    packages = (kernel, kernel.with_name("_compiler"), kernel.with_name("_distributions"))
    files = sorted(file for package in packages for file in package.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


FINGERPRINT_AT_IMPORT = fingerprint()
