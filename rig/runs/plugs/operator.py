"""What the plug check asks of a person."""

from collections.abc import Set
from typing import Protocol


class Operator(Protocol):
    tries_door: bool
    """Whether someone is there to open the door while the check watches."""

    def fit_plugs(self, positions: Set[int], step: str) -> None:
        """Returns once exactly these sockets hold a plug, the others nothing, and the door is closed."""

    def open_door(self) -> None:
        """Asks for that, and returns at once."""

    def close_door(self) -> None:
        """Returns once the door is closed."""
