"""A band of frequencies as a parameter."""

from typing import Annotated

from pydantic import AfterValidator, Field


def _check_order(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError("a band is two frequencies, the lower one first")
    return band


Hertz = Annotated[float, Field(ge=0.001, le=1_000_000)]
Band = Annotated[tuple[Hertz, Hertz], AfterValidator(_check_order)]
