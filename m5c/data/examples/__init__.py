"""The example data sets. `docs/data.md` in the repository says where each comes from."""

from m5c.data.examples.catalogue import NAMES, load
from m5c.data.examples.dataset import Dataset

__all__ = ["NAMES", "Dataset", "load"]
