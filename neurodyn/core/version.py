"""The package version."""

import time

__version__ = "0.1.0"

# Source files that are younger than this may differ from the code that runs.
LOADED_AT = time.time()
