"""Frozen, validated problem data. No numerical method lives here."""
