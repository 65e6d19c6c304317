"""The source of the compiled code that is the same for every model. Importing it needs no Numba."""

import hashlib
from pathlib import Path


def fingerprint() -> str:
    """A hash of this package's source and the compiler's, as they are on disk now."""
    kernel = Path(__file__).parent
    files = sorted([*kernel.rglob("*.py"), *kernel.with_name("_compiler").glob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


FINGERPRINT_AT_IMPORT = fingerprint()
