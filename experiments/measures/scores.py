"""The deciles, for the figures."""

from .entries import DECILE_EFFECTS, DECILES

__all__ = ["DECILES", "DECILE_EFFECTS"]
