"""The processes that a fit spreads its work over."""
