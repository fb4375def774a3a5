"""Numbers and symbols in prose."""

import re

# The letters after λ are set as a subscript wherever the medium allows.
SUBSCRIPTED_LAMBDA = re.compile(r"λ(ub|lb|β|γ)")


def real_edges(real: float, edges: int) -> str:
    """How many of some edges are expected to be real."""
    if edges == 1:
        return f"Its chance of being real is {percent(real)}."
    verb = "is" if round(real) == 1 else "are"
    return f"About {real:,.0f} of them ({percent(real / edges)}) {verb} expected to be real."


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]
