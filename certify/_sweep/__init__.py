"""Certified Monte Carlo sweeps."""
