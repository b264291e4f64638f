"""Physical units as files spell them."""

_MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "microvolt": 1.0, "mv": 1e3, "millivolt": 1e3, "v": 1e6, "volt": 1e6}


def plain_unit(unit: str) -> str:
    return unit.strip().lower().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")


def microvolts_per(unit: str) -> float | None:
    """None for anything that is not a voltage."""
    return _MICROVOLTS.get(plain_unit(unit).removesuffix("s"))
