"""The example data sets. `data/README.md` in the repository says where each comes from."""

from m5c.data.examples.catalogue import NAMES, Dataset, load

__all__ = ["NAMES", "Dataset", "load"]
