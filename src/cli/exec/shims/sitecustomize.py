"""Loaded into Python by `nadeo-proxy exec`. Every release of Python must be able to run this file."""

import os
import sys

HAS_ANNOTATIONS = (3, 7)
FOLDER = os.path.dirname(os.path.abspath(__file__))
THIS = sys.modules.pop(__name__)

try:
    if sys.version_info >= HAS_ANNOTATIONS:
        __import__("nadeo_exec")
finally:
    # The program is not to see this folder, and its own sitecustomize must still run.
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != FOLDER]
    try:
        __import__(__name__)
    except ImportError as error:
        if __name__ not in str(error):
            raise
    finally:
        sys.modules.setdefault(__name__, THIS)
