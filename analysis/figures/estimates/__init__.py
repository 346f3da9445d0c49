"""Figures of any measures with their Monte Carlo errors, which the report and `plot` both draw."""
