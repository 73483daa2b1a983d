"""The example data sets. `docs/data.md` in the repository says where each comes from."""

from m5c.data.examples import NAMES, Dataset, load

__all__ = ["NAMES", "Dataset", "load"]
