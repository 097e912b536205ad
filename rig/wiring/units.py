"""How the wiring page and its messages write a value with its unit."""

from analysis.wording import number

_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


def ohms(resistance_ohm: float) -> str:
    for size, prefix in _PREFIXES:
        if resistance_ohm >= size:
            return f"{resistance_ohm / size:.4g} {prefix}Ω"
    return f"{resistance_ohm:.4g} Ω"


def ohm_range(resistances_ohm: list[float]) -> str:
    lowest, highest = min(resistances_ohm), max(resistances_ohm)
    return ohms(lowest) if lowest == highest else f"{ohms(lowest)} to {ohms(highest)}"


def milliamperes(current_a: float) -> str:
    return f"{number(current_a * 1e3)} mA"


def watts(power_w: float) -> str:
    return f"{number(power_w)} W"
