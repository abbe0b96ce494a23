"""Fails unless wheels were built from the functions that a profile has counted.

The compiler finds them by name, and says nothing when a change of flags has renamed them all.
The arguments are the profile and the wheels.
"""

import re
import sys
import zipfile
from pathlib import Path

FUNCTION = re.compile(rb"_ZN7pspages[\w$.]*?17h[0-9a-f]{16}E")
# The others differ from one Python to the next.
LEAST_SHARE = 0.9


def check(wheel: Path, counted: set[bytes]) -> None:
    with zipfile.ZipFile(wheel) as files:
        (module,) = (name for name in files.namelist() if name.endswith(".so"))
        built = set(FUNCTION.findall(files.read(module)))
    verdict = f"{wheel.name}: the profile knows {len(built & counted)} of {len(built)} functions"
    if not built or len(built & counted) < LEAST_SHARE * len(built):
        sys.exit(f"{verdict}; it was made by a build with other flags")
    print(verdict)


if __name__ == "__main__":
    profile, *wheels = map(Path, sys.argv[1:])
    for each in wheels:
        check(each, set(FUNCTION.findall(profile.read_bytes())))
