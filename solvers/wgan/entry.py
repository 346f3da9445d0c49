"""One problem on its way through a back end."""

from dataclasses import dataclass

from .critic import Singles
from .progress import Progress
from .standard import Standard


@dataclass(frozen=True, eq=False)
class Entry:
    problem: Standard
    critic: Singles  # at the start
    seed: int  # of the back end's draws
    progress: Progress  # filled in by the back end
