"""Dates and times of day, as seconds."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

DAY = 86400.0
_TIME = re.compile(
    r"(?<![\d:])(?:(\d+) days?,? )?(\d{1,3}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?"
    r"(?: ?([ap])\.?m\b\.?)?",
    re.IGNORECASE,
)
_DASHED = re.compile(r"(?<=\d\d[ T_])(\d\d)[.-](\d\d)[.-](\d\d)")
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d")
_LEADING = re.compile(
    r"\s*((?:[\d./-]{8,10}[ T])?\d\d?:\d\d:\d\d[\d.]*(?:Z|[+-]\d\d:?\d\d)?)[\s,;:]+"
)
_HOURS = {
    name: hours
    for names, hours in (
        ("Z UTC GMT WET", 0),
        ("CET MEZ BST WEST", 1),
        ("CEST MESZ EET", 2),
        ("EEST MSK", 3),
        ("JST KST", 9),
        ("AEST", 10),
        ("AEDT", 11),
        ("EDT", -4),
        ("EST CDT", -5),
        ("CST MDT", -6),
        ("MST PDT", -7),
        ("PST", -8),
    )
    for name in names.split()
}
_NAMED = re.compile(rf"(?<![A-Z])({'|'.join(_HOURS)})(?![A-Z])", re.IGNORECASE)
_OFFSET = re.compile(r"(?:^|[\s(\[]|UTC|GMT)([+-])(\d\d?)(?::?(\d\d))?\b", re.IGNORECASE)
_UNREAD = (math.nan, math.nan)
_EPOCH = datetime(1970, 1, 1)


def split_stamp(line: str) -> tuple[str, str]:
    """The time that a line starts with, if it does, and the rest."""
    found = _LEADING.match(line)
    return (found[1], line[found.end() :]) if found else ("", line)


@lru_cache(maxsize=256)
def split_zone(text: str) -> tuple[tzinfo | None, str]:
    """The zone that a title or the end of a stamp names, and the text without it."""
    text = text.replace("−", "-")
    rest = _NAMED.sub(" ", _OFFSET.sub(" ", text))
    if (offset := _OFFSET.search(text)) and int(offset[2]) < 15:
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift), rest
    if place := re.search(r"[A-Z][a-z]+(/[A-Z][A-Za-z_]+)+", text):
        with suppress(ZoneInfoNotFoundError, OSError):
            return ZoneInfo(place[0]), text.replace(place[0], " ")
    named = _NAMED.search(text)
    return timezone(timedelta(hours=_HOURS[named[1].upper()])) if named else None, rest


class Stamps:
    """Reads the stamps of one column, and notes what kind they were."""

    def __init__(self, zone: tzinfo | None = None, *, minutes_first: bool = False) -> None:
        self._zone, self._minutes_first = zone, minutes_first
        self.dated = self.zoned = False
        self.period = 0.0
        """After which stamps without a date start again."""

    def read(self, cell: str) -> tuple[float, float]:
        """The seconds with the day read first and with the month first. NaN if there is no time."""
        cell = cell.strip(" '\"[]")
        if _ISO.match(cell):
            with suppress(ValueError):
                moment = datetime.fromisoformat(cell)
                return (self._seconds(moment, moment.tzinfo),) * 2
        cell = _DASHED.sub(r"\1:\2:\3", cell)
        found = _TIME.search(cell)
        if found is None:
            return self._on_date(cell, 0.0, None)
        days, hour, minute, second, fraction, half = found.groups()
        zone, after = split_zone(cell[found.end() :])
        date = f"{cell[: found.start()].strip(' ,_-').removesuffix('T')} {after}".strip(" ,()[]")
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + int(second or 0) + DAY * int(days or 0)
        # A spreadsheet shows a time with a fraction as minutes and seconds.
        short = not (second or half or date) and bool(fraction or self._minutes_first)
        seconds = seconds / (60 if short else 1) + float(f"0.{fraction or 0}")
        if any(map(str.isdigit, date)):
            return self._on_date(date, seconds, zone)
        self.period = 3600.0 if short else DAY
        return seconds, seconds

    def _on_date(self, date: str, seconds: float, zone: tzinfo | None) -> tuple[float, float]:
        if not (days := _days(date)):
            return _UNREAD
        first, second = (self._seconds(day + timedelta(seconds=seconds), zone) for day in days)
        return first, second

    def _seconds(self, moment: datetime, zone: tzinfo | None) -> float:
        zone = zone or self._zone
        self.dated, self.zoned = True, self.zoned or zone is not None
        return moment.replace(tzinfo=zone or UTC).timestamp()


@lru_cache(maxsize=256)
def _days(date: str) -> tuple[datetime, ...]:
    """The two days that a date could mean, which are often the same; none if it is no date."""
    if not re.search(r"\d+[./-]\w+[./-]\d|\d{8}|[A-Za-z]{3}.*\d|\d.*[A-Za-z]{3}|\d年", date):
        return ()
    date = re.sub("[年月]", "-", date).replace("日", "")
    year_first = bool(re.match(r"\d{4}", date))
    try:
        days = [
            parser.parse(date, default=_EPOCH, dayfirst=first and not year_first, ignoretz=True)
            for first in (True, False)
        ]
    except (ValueError, OverflowError):
        return ()
    return tuple(days) if days[0].year < 9000 else ()
