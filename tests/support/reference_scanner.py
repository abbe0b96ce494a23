"""Run by Debian's Python: prints what mod_python makes of each page in a folder, as JSON."""

import importlib.util
import json
import os
import sys
import warnings


class Request:
    def __init__(self):
        self.parts = []

    def write(self, text, flush=1):
        self.parts.append(text)


def render(scanner, folder, name):
    req = Request()
    try:
        exec(compile(scanner.parse(name, f"{folder}/"), name, "exec"), {"req": req})
        return "".join(req.parts).encode().decode()
    except Exception:
        return None


def main(library, folder, result):
    warnings.simplefilter("ignore")
    # The package itself imports only inside Apache.
    scanner = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location("_psp", library)
    )
    names = [name for name in os.listdir(folder) if name.endswith(".psp")]
    with open(result, "w") as file:
        json.dump({name: render(scanner, folder, name) for name in names}, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
