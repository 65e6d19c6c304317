"""Numba source that is the same for every model. It is imported only to be compiled.

`layout` is the exception: it holds the constants that Python shares with the compiled code.
"""

import hashlib
from pathlib import Path


def fingerprint() -> str:
    """A hash of this package's source and the compiler's, as they are on disk now."""
    kernel = Path(__file__).parent
    files = sorted([*kernel.glob("*.py"), *kernel.with_name("_compiler").glob("*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


FINGERPRINT_AT_IMPORT = fingerprint()
