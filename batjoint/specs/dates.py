"""Dates and times as people spell them."""

import datetime
import re
from typing import Annotated, Any

from dateutil import parser
from pydantic import BeforeValidator, WithJsonSchema


def _moment(value: Any) -> datetime.datetime:
    if isinstance(value, datetime.datetime):
        return value
    text = re.sub(r"^(\d{8})[_-](\d{4,6})$", r"\1T\2", str(value).strip())
    # Dots mean day first everywhere; a leading year means year, month, day.
    day_first = (
        (False,) if re.match(r"\d{4}", text) else (True,) if re.match(r"\d\d?\.", text) else (False, True)
    )
    try:
        # Two defaults give two readings wherever the text leaves the year, month or day open.
        readings = {
            parser.parse(text, dayfirst=first, default=datetime.datetime(*default))
            for first in day_first
            for default in ((2000, 1, 1), (2001, 3, 2))
        }
    except (ValueError, OverflowError):
        raise ValueError(f'"{value}" is not a date. Write it as 2025-03-14 or 2025-03-14T09:00:00') from None
    moment = min(readings)
    if len(readings) > 1 or str(moment.year) not in text:
        raise ValueError(f'the date "{value}" can be read in more than one way. Write it as year-month-day')
    return moment


_AS_TEXT = WithJsonSchema({"type": "string"})
Moment = Annotated[datetime.datetime, BeforeValidator(_moment), _AS_TEXT]
Day = Annotated[datetime.date, BeforeValidator(lambda value: _moment(value).date()), _AS_TEXT]
