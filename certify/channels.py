"""Seeded channel models, for `sweep` or on their own: `Rayleigh(rx=2, tx=4).draw(1000, seed=1)`."""

from baselines.channels import (
    CellFree,
    Cellular,
    DeviceToDevice,
    Kronecker,
    Model,
    PathLoss,
    Rayleigh,
    Rician,
    UrbanMicro,
)

__all__ = [
    "CellFree",
    "Cellular",
    "DeviceToDevice",
    "Kronecker",
    "Model",
    "PathLoss",
    "Rayleigh",
    "Rician",
    "UrbanMicro",
]
