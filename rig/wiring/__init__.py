"""The bench as a circuit: what to buy, what to connect, and what is wrong with a config."""

__all__: list[str] = []
