"""Differences in differences of distributions, for one outcome."""

from .synthetic_did import SyntheticDid
from .two_groups import CdfDid, ChangesInChanges, QuantileDid
from .weighted_did import WeightedDid

__all__ = ["CdfDid", "ChangesInChanges", "QuantileDid", "SyntheticDid", "WeightedDid"]
