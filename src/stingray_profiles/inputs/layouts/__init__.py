"""One short `Layout` record for each known data product. The first that fits is used. Read `record.py` first."""

from collections.abc import Iterator

from .record import Layout
from .space import SPACE
from .surveys import SURVEYS
from .xray import XRAY

TABLES = (*SURVEYS, *SPACE)


def described() -> Iterator[list[str]]:
    """Yield one row of the documentation's table for each layout.

    A row gives the layout's name, how it is recognised, its time column, its flux column, its bands, and the flags that
    exclude a row of data.
    """

    def code(names: str, most: int = 1) -> str:
        return " or ".join(f"``{name.rstrip('/')}``" for name in names.split()[:most])

    for each in (*TABLES, *XRAY):
        own: Layout = each.in_band(next(iter(each.bands))) if each.bands else each
        known = [
            *(f"``{key}`` is {pattern.replace('|', ' or ')}" for key, pattern in each.header.items()),
            *([f"a name like {each.name}-…"] if each.file else map(code, each.marks.split())),
            *[f"or {each.fewest} columns without a header"] * bool(each.fewest),
        ]
        clock = [f"from JD {each.zero}" if each.zero not in (None, "0") else None, each.scale and each.scale.upper()]
        extra = [each.exposure and f"exposure {code(each.exposure)}", each.groups and f"groups {code(each.groups)}"]
        yield [
            each.name,
            ", ".join(known),
            " ".join(filter(None, [code(own.time, 2), *clock])),
            ", ".join(filter(None, [code(own.flux), *extra])),
            ", ".join(each.bands) or code(each.band),
            ", ".join(map(str, (*own.flags, *own.limits))),
        ]
