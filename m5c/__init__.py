"""Causal matching with a model tree and an integer program. `plain.py` is the place to start reading."""

import lazy_loader

from m5c.version import __version__ as __version__

# The names in __init__.pyi load on first use, so that `import m5c` does not wait for numba or Jupyter.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
