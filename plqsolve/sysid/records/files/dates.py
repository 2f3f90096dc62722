"""Split a written time stamp into its date, its time of day and its offset from UTC."""

import datetime
import re
import unicodedata
from typing import Any, NamedTuple

from plqsolve.sysid.records.files.column import shortened
from plqsolve.sysid.records.files.numerals import is_numeral, spelling

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_FILLERS = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|t|st|nd|rd|th|at|"
    r"of|de|uhr|h|[年月日년월일]|г"
)
# A word of capitals, or one such as cet or mez, unless it has another meaning in a stamp.
ZONE_NAME = re.compile(
    rf"(?<![^\s\d])\(?(?=[a-zA-Z]{{2}})(?!(?i:{'|'.join(_MONTHS)}|{_FILLERS.pattern}|[ap]m|utc|gmt|days?)\b)"
    r"(?P<zone>[A-Z]{2,5}|(?i:[a-z]{1,3}t|mes?z))\)?(?![^\s,])"
)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<first>\d{1,7}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    r"(?: ?(?P<utc>z\b|utc|gmt))?(?: ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d))?"
)
# A date may be followed by a time without colons: 20240131T0830, 31.01.2024 08.30.00, 8h30, 8 PM.
_BARE_CLOCK = re.compile(
    r"^(\d{8}|\d+[-./]\w+[-./]\d+)[t_ ]"
    r"(?:(\d\d)(\d\d)(\d\d)?|(\d\d?)(?:[-.h](\d\d)(?:[-.](\d\d))?)?)(?=$|z$|[.+]\d| ?[ap]m$)"
)
_EASTERN_HALF = re.compile(r"(?:(午前|上午|오전)|午後|下午|오후) ?([\d:.]+)")
_PERIOD = re.compile(r"(?:(\d{4})\W*([qmw])(\d\d?)|([qw])(\d\d?)\W+(\d{4}))")
_DAYS = re.compile(r"(\d{1,6}) ?d(?:ays?)?,?")
_CENTURY_PIVOT = 69  # as POSIX has it: 68 is 2068, and 69 is 1969

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Stamp(NamedTuple):
    """The parts of a time stamp."""

    date: str  # what is left of its text; empty if it is only a time
    seconds: float | None  # since midnight
    offset: int | None  # seconds ahead of UTC
    hours: bool = True  # whether its time begins with the hours


def split_stamp(text: str) -> Stamp:
    """Return the parts of a stamp, or raise a ValueError if its time of day cannot be."""
    if text.isascii():
        text = text.strip().lower()
    else:
        text = _EASTERN_HALF.sub(lambda m: f" {m[2]} {'am' if m[1] else 'pm'}", spelling(text))
    if ":" not in text and (bare := _BARE_CLOCK.match(text)):
        day, *fields = [*filter(None, bare.groups()), "00", "00"][:4]
        text = f"{day} {':'.join(fields)}{text[bare.end() :]}"
    clock = _CLOCK.search(text)
    if clock is None:
        return Stamp(text, None, None)
    first, second, third, fraction, half, utc, sign, hours, minutes = clock.groups()
    date = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    part = float(f"0.{fraction}") if fraction else 0.0
    if int(second) > 59 or (third and int(third) > 60):
        raise ValueError(text)
    if fraction and not third and not date:  # minutes and seconds, as a stopwatch shows them
        return Stamp("", 60 * int(first) + int(second) + part, None, hours=False)
    hour = int(first)
    if (half and hour > 12) or (date and hour > 24) or (fraction and not third):
        raise ValueError(text)
    if half:
        hour = hour % 12 + 12 * (half == "p")
    offset = 0 if utc else None
    if sign:
        offset = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))
    seconds = 3600 * hour + 60 * int(second) + int(third or 0) + part
    if date.endswith(("d", "day", "days", ",")) and (days := _DAYS.fullmatch(date)):
        return Stamp("", 86400 * int(days[1]) + seconds, None)
    return Stamp(date, seconds, offset)


def read_date(text: str, order: str) -> datetime.date | None:
    """Return the date in `text`, if it has one, taking in this `order` what it leaves open."""
    try:
        if period := _PERIOD.fullmatch(text):
            year, unit = int(period[1] or period[6]), period[2] or period[4]
            count = int(period[3] or period[5])
            if unit == "w":
                return datetime.date.fromisocalendar(year, count, 1)
            return datetime.date(year, count if unit == "m" else 3 * count - 2, 1)
        fields = _fields(text, order)
        if fields is None or len(fields["y"]) not in (2, 4) or len(fields["m"]) > 2:
            return None
        year = int(fields["y"])
        if len(fields["y"]) == 2:
            year += 2000 if year < _CENTURY_PIVOT else 1900
        return datetime.date(year, int(fields["m"]), int(fields.get("d", 1)))
    except (ValueError, OverflowError):
        return None


def is_stamp(cell: Any) -> bool:
    """Return whether a cell is a bare number, a date or a time."""
    if not isinstance(cell, str) or is_numeral(cell, with_unit=False):
        return True
    try:
        stamp = split_stamp(ZONE_NAME.sub("", shortened(cell)))
    except ValueError:
        return False
    if not stamp.date:
        return stamp.seconds is not None
    return any(read_date(stamp.date, order) for order in ORDERS)


def is_count(cell: Any) -> bool:
    """Return whether a time is a number, perhaps with a unit, rather than a date like 2024Q1."""
    return is_numeral(cell, with_unit=False) or (is_numeral(cell) and not is_stamp(cell))


def _fields(text: str, order: str) -> dict[str, str] | None:
    """Return the digits of the year, the month and perhaps the day."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", letters))
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if len(months) > 1 or not all(word in _MONTHS or _FILLERS.fullmatch(word) for word in words):
        return None
    if len(numbers) == 1 and not months and len(digits := numbers[0]) in (6, 8):
        cuts = (len(digits) - 4, len(digits) - 2) if order == "ymd" else (2, 4)
        numbers = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    elif numbers and len(numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(numbers) == 2:
        order = "dmy"
    elif order == "ymd" and (months or "." in text):
        order = "dmy"  # nobody begins these with a year of two digits
    if len(numbers) + len(months) == 2:
        order = order.replace("d", "")
        if not months and max(map(len, numbers)) < 4:
            return None
    order = order.replace("m", "") if months else order
    if len(numbers) != len(order):
        return None
    return dict(zip(order, numbers, strict=True)) | ({"m": str(months[0])} if months else {})
