"""What is remembered of each device's leakage at stress. It is stored with the run's state."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.sources.run_format import Codes
from rig.safety.device_rules import Currents


@dataclass
class Levels:
    usual_a: Currents
    """When its bias was last verified; 0 if there is no such reading."""
    lowest_a: Currents
    """The level from which its creep is measured; NaN until there is one."""
    checks: Codes
    """The `BiasCheck` of its last check."""

    def to_bytes(self) -> bytes:
        return np.array([self.usual_a, self.lowest_a, self.checks], "<f8").tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes, count: int) -> Self:
        """With nothing stored, nothing is known yet."""
        if not stored:
            return cls(np.zeros(count), np.full(count, np.nan), np.zeros(count, np.uint8))
        usual_a, lowest_a, checks = np.frombuffer(stored, "<f8").reshape(3, count).copy()
        return cls(usual_a, lowest_a, checks.astype(np.uint8))
