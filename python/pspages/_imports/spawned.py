"""The main module of a worker's ``multiprocessing`` children that start a new Python.

It lets them import the site's modules by the names that their functions are pickled under.
"""

import os

from pspages import _native
from pspages._imports import importer

# The site's folder and then its `python_path`, a line each.
VARIABLE = "PSPAGES_SITE_FOLDERS"

if __name__ == "__mp_main__":
    _root, *_python_path = os.environ[VARIABLE].split("\n")
    importer.install()
    importer.modules_of(_native.App.for_modules(_root, _python_path))
