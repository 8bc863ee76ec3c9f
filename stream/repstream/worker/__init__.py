"""A worker runs Faust's agents around the engine."""

import os

# A host's own program may need these. Faust, mode and prometheus_client read them on import.
_NOT_FOR_US = "FAUST_", "F_", "DJANGO_SETTINGS_MODULE", "NO_CYTHON", "PROMETHEUS_MULTIPROC_DIR"
for _name in [each for each in os.environ if each.upper().startswith(_NOT_FOR_US)]:
    del os.environ[_name]
