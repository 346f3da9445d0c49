"""How a run is carried out. None of this changes what is estimated."""

from typing import Literal

from pydantic import Field

from ..solvers.settings import Settings


class Options(Settings):
    workers: int | None = Field(ge=0, le=100_000)
    device: Literal["auto", "cpu", "cuda"]
    address: str | None
    gpus_per_actor: float = Field(ge=0.01, le=1)
    timeout: float = Field(gt=0)
    wait: float = Field(gt=0)
