"""The package version."""

import time

__version__ = "0.1.0"
# A source file that was written after this moment may differ from the code in memory.
IMPORTED_AT = time.time()
