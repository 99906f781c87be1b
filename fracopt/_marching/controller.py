"""How long the next piece of a march is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Controller:
    """Errors are in units of what is allowed, and widths are shares of the horizon."""

    #: The first width that is tried.
    first: float = 1 / 64
    #: The error that a new piece aims for. Aiming at 1 would fail half the time.
    aim: float = 0.3
    #: Next to a singularity, the error says little about a piece many times longer.
    fastest_growth: float = 4.0
    #: What a failure of Newton's method costs, and the most that one error can.
    after_failure: float = 0.25
    fastest_cut: float = 1e-6
    #: The least power of the width that an error is taken to have.
    least_power: float = 0.1
    #: Shorter pieces than this share of their distance from t0 cannot be told from their edges.
    resolution: float = 2e-14
    shortest: float = 1e-280
    #: A march takes no more pieces than the first number: hourly data for twenty years fit in. From
    #: the second on, it has shown its pace.
    most_pieces: int = 200_000
    pace_shown: int = 3000

    def after_success(self, width: float, error: float, power: float) -> float:
        """Return the next width, if the error grows like this power of it."""
        return width * min(self.fastest_growth, (self.aim / max(error, 1e-300)) ** (1 / power))

    def after_rejection(
        self, width: float, error: float, power: float, before: tuple[float, float] | None
    ) -> float:
        """Return a shorter width. `before` is the width and error that were rejected last here.

        Two rejections show the real power, which is far lower at a singularity.
        """
        if not math.isfinite(error):
            return width * self.after_failure
        if before is not None and math.isfinite(before[1]):
            seen = math.log(before[1] / error) / math.log(before[0] / width)
            if seen < self.least_power:  # Something inside the piece, such as a jump.
                return width * self.after_failure
            power = min(power, seen)
        return width * min(0.7, max(self.fastest_cut, (self.aim / error) ** (1 / power)))

    def is_endless(self, edges: Sequence[float]) -> bool:
        """Whether a march has passed the limit, or is not gaining speed and is bound to."""
        pieces = len(edges) - 1
        if pieces < self.pace_shown:
            return False
        earlier, latest = edges[pieces // 2], edges[-1] - edges[pieces // 2]
        needed = pieces + (1 - edges[-1]) / latest * pieces / 2
        is_hopeless = latest < 2 * earlier and needed > self.most_pieces
        return pieces > self.most_pieces or is_hopeless

    def floor(self, position: float) -> float:
        return max(self.resolution * position, self.shortest)

    def fitted(self, width: float, room: float) -> float:
        """Return a width that reaches the next stop, or leaves no sliver before it."""
        return room if 1.1 * width >= room else min(width, room / 2)
