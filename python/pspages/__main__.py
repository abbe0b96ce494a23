"""The ``psp`` command."""

import sys

from pspages import _native


def main() -> None:
    if not sys.flags.safe_path:
        # `python -m` puts the working directory here, where a site's json.py would be Python's.
        del sys.path[0]
    sys.exit(_native.main(sys.argv))


if __name__ == "__main__":
    main()
