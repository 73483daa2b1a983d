"""These names are here until their users import them from `purposes` and `sentinels`."""

from m5c.data.columns.purposes import is_place_code, is_sampling_weight
from m5c.data.columns.sentinels import missing_codes

__all__ = ["is_place_code", "is_sampling_weight", "missing_codes"]
