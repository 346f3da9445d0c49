"""The adversarial solver: a critic network against mirror descent on the weights."""

from .solver import Wgan, WganPaper

__all__ = ["Wgan", "WganPaper"]
