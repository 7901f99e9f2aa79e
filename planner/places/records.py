"""A list of places from a table, GeoJSON or KML: each with its position and its other fields as text."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from controller.errors import InputError
from controller.site.geography import Position
from controller.textfile import decode_text, printable, read_bytes
from controller.validation import shown
from planner.places.position import checked, parse_position, position_from
from planner.series.tables.grid import FILE_LIMIT_BYTES, Row, read_grid
from planner.series.tables.numbers import is_missing, split_number, to_float

LATITUDE = ("latitude", "lat", "latitude_deg", "lat_deg", "lat_dd", "latitud", "gps_latitude", "y", "point_y")
LONGITUDE = (
    *("longitude", "lon", "long", "lng", "longitude_deg", "lon_deg", "lon_dd", "long_dd", "longitud"),
    *("gps_longitude", "x", "point_x"),
)
BOTH = ("position", "coordinates", "location", "gps", "lat_lon", "lat_long")
NAME = ("name", "village", "village_name", "home", "household", "label", "nom", "nombre", "nome", "id")
_HEADER_WITHIN_ROWS = 20
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(deg(rees)?|°[NE]?|k?m|kWh?(/day)?)[)\]]?", re.IGNORECASE)
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Record(NamedTuple):
    """One row or feature. Its faults show only when a value is asked for, so each can fail alone."""

    place: str
    """The file and the line or feature, for messages."""
    fields: Mapping[str, str]
    """By `plain_key` of the heading. Empty cells are left out."""
    decimal: str = "."
    """Empty where the file does not show which mark it uses."""
    fault: str = ""

    def text(self, keys: Sequence[str]) -> str:
        """The first of these fields that is filled."""
        return next((self.fields[key] for key in keys if key in self.fields), "")

    def number(self, keys: Sequence[str]) -> float | None:
        """The same as a number, or None if it is left empty."""
        key = next((key for key in keys if not is_missing(self.fields.get(key, ""))), None)
        return None if key is None else self.as_number(self.fields[key], key)

    def as_number(self, cell: str, key: str) -> float:
        """In the file's own way of writing numbers."""
        place, (figures, unit) = f"{self.place}: {printable(key)}", split_number(cell) or ("", "")
        if not self.decimal and _TWO_WAYS.fullmatch(figures):
            raise InputError(f"{place}: {shown(cell)} can be read two ways. Leave out any thousands mark.")
        try:
            value = to_float(figures, self.decimal or ".")
            if isfinite(value) and (not unit or key.endswith(f"_{plain_key(unit)}")):
                return value
        except ValueError:
            pass
        raise InputError(f"{place}: {shown(cell)} is not a number. Give the figures alone.")

    def position(self) -> Position | None:
        """None if it has no coordinates at all."""
        if self.fault:
            raise InputError(f"{self.place}: {self.fault}")
        latitude, longitude = self.text(LATITUDE), self.text(LONGITUDE)
        if latitude or longitude:
            return position_from(latitude, longitude, self.place)
        both = self.text(BOTH)
        return parse_position(both, self.place) if re.search(r"\d[.,°]", both) else None


def plain_key(heading: str) -> str:
    """Small letters, with one _ between words: "Grid (km)" is grid_km."""
    return re.sub(r"[^\w.]+", "_", heading.lower().replace("²", "2").replace("³", "3")).strip("_.")


def read_records(path: Path, most: int, headings: Iterable[str] = ()) -> list[Record]:
    """At most `most` places. A table's header is the row that has coordinates or one of `headings`."""
    source, content = str(path), read_bytes(path, FILE_LIMIT_BYTES)
    content = _unzipped_kml(content, source) or content
    text = "" if content.startswith((b"PK\x03\x04", b"\xd0\xcf")) else decode_text(content, source).lstrip()
    if text.startswith("<"):
        found = _from_kml(text, source)
    elif text.startswith("{"):
        found = _from_geojson(text, source)
    elif text or content.startswith((b"PK", b"\xd0\xcf")):
        found = _from_table(read_grid(path).rows, source, {*LATITUDE, *BOTH, *headings})
    else:
        found = iter(())
    records = []
    for record in found:
        records.append(record)
        if len(records) > most:
            raise InputError(f"{source}: it has more than {most:,} places. Split it into smaller files.")
    if not records:
        raise InputError(f"{source}: there is no place in it. Give a row or a point for each.")
    return records


def _from_table(rows: list[Row], source: str, known: set[str]) -> Iterator[Record]:
    def headings_known(row: Row) -> int:
        return len({_heading(cell) for cell in row.cells} & {*known, *LONGITUDE})

    header = max(rows[:_HEADER_WITHIN_ROWS], key=headings_known, default=None)
    if header is None or not headings_known(header):
        raise InputError(f"{source}: no header was found. Start with a row such as: name,latitude,longitude")
    keys = [_heading(cell) for cell in header.cells]
    if twice := next((key for key in keys if key and keys.count(key) > 1), None):
        raise InputError(f"{source}: line {header.line}: two columns are named {shown(twice)}. Keep one.")
    body = [row for row in rows if row.line > header.line and not _is_remark(row, header)]
    decimal = _decimal_mark(body, [n for n, key in enumerate(keys) if key in (*LATITUDE, *LONGITUDE)])
    for row in body:
        fields = {key: cell for key, cell in zip(keys, row.cells, strict=False) if key and cell}
        fault = "it has more cells than the header. Put quotes around any cell that holds a comma."
        yield Record(f"{source}: line {row.line}", fields, decimal, fault * (len(row.cells) > len(keys)))


def _heading(cell: str) -> str:
    key = plain_key(cell)
    return re.sub(r"^(latitude|longitude|lat|lon|long)[._]+(n|e|degrees|decimal.*|wgs_?84|dd)$", r"\1", key)


def _is_remark(row: Row, header: Row) -> bool:
    """A comment, a row of units or of totals, or the header again where two files were joined."""
    if row.cells == header.cells or (len(row.cells) == 1 and row.cells[0].startswith(("#", "```"))):
        return True
    has_figures = any(split_number(cell) for cell in row.cells)
    is_units = row.line == header.line + 1 and not has_figures and any(map(_UNIT.fullmatch, row.cells))
    return is_units or bool(_TOTAL.fullmatch(next(filter(None, row.cells))))


def _decimal_mark(rows: list[Row], coordinates: list[int]) -> str:
    """Coordinates have no thousands, so their mark is the decimal one. So is any that cannot be grouping."""
    cells = (row.cell(column) for row in rows for column in coordinates)
    sure = (cell for row in rows for cell in row.cells if not _TWO_WAYS.fullmatch(cell))
    marks = (re.fullmatch(r"[-+]?\d+([.,])\d+", cell) for group in (cells, sure) for cell in group)
    return next((mark[1] for mark in marks if mark), "")


def _from_geojson(text: str, source: str) -> Iterator[Record]:
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid GeoJSON ({printable(str(error))}). Export it again.") from None
    system = json.dumps(whole.get("crs") or "CRS84")
    if not re.search(r"CRS84|\b4326\b|\b4979\b", system):
        raise InputError(f"{source}: it is not in latitude and longitude. Export it on WGS 84 (EPSG:4326).")
    features = [whole] if whole.get("type") == "Feature" else whole.get("features")
    if not isinstance(features, list):
        raise InputError(f"{source}: it has no list of features. Export it as a GeoJSON FeatureCollection.")
    for number, feature in enumerate(features, 1):
        place = f"{source}: feature {number}"
        try:
            given = {"id": feature.get("id")} | (feature.get("properties") or {})
            fields = {plain_key(key): _as_text(value) for key, value in given.items()}
            corners = _corners(feature.get("geometry"))
        except (AttributeError, TypeError, ValueError, LookupError, OverflowError):
            yield Record(place, {}, fault="it is not a GeoJSON feature with a point. Export it again.")
            continue
        yield from (_placed(place, fields, group) for group in corners)


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return " ".join(str(item) for item in value if not isinstance(item, list | dict))
    text = "" if value is None or isinstance(value, dict) else str(value)
    return text.strip()[:500].encode(errors="replace").decode()


def _corners(geometry: Any) -> list[list[tuple[float, float]]]:
    """The longitudes and latitudes of each place in a geometry. A line, such as a road, is no place."""
    if not geometry:
        return [[]]
    kind, given = geometry["type"], geometry.get("coordinates")
    if kind in ("LineString", "MultiLineString"):
        return []
    if kind == "Point":
        groups = [[given]]
    elif kind == "MultiPoint":
        groups = [[point] for point in given]
    else:
        groups = [{"Polygon": given, "MultiPolygon": given[0]}[kind][0][1:]]
    return [[(float(point[0]), float(point[1])) for point in group] for group in groups]


def _placed(place: str, fields: dict[str, str], corners: list[tuple[float, float]]) -> Record:
    """An outline, such as a roof's, stands for its middle."""
    fields = {key: value for key, value in fields.items() if value}
    if corners:
        longitude, latitude = (sum(values) / len(values) for values in zip(*corners, strict=True))
        try:
            checked(latitude, longitude, "its point")
        except InputError as error:
            return Record(place, fields, fault=str(error))
        fields |= {"latitude": f"{latitude:.8f}", "longitude": f"{longitude:.8f}"}
    return Record(place, fields)


def _unzipped_kml(content: bytes, source: str) -> bytes | None:
    """The KML inside a KMZ. None for any other file."""
    if not content.startswith(b"PK\x03\x04"):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            member = next((m for m in archive.infolist() if m.filename.lower().endswith(".kml")), None)
            if member and member.file_size > FILE_LIMIT_BYTES:
                raise InputError(
                    f"{source}: it unpacks to over {FILE_LIMIT_BYTES >> 20} MB. Keep less in it."
                )
            return archive.read(member) if member else None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(f"{source}: the archive is damaged or locked. Save it again.") from None


def _from_kml(text: str, source: str) -> Iterator[Record]:
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise InputError(f"{source}: KML has no DOCTYPE or ENTITY. Export it again as plain KML.")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not valid KML ({error}). Export it again.") from None
    for number, mark in enumerate(root.iterfind(".//{*}Placemark"), 1):
        place = f"{source}: placemark {number}"
        data = {item.get("name", ""): item.findtext("{*}value") for item in mark.iterfind(".//{*}Data")}
        data |= {item.get("name", ""): item.text for item in mark.iterfind(".//{*}SimpleData")}
        fields = {plain_key(key): _as_text(value) for key, value in data.items()}
        fields["name"] = _as_text(mark.findtext("{*}name")) or fields.get("name", "")
        point, ring = (mark.findtext(f".//{{*}}{kind}/{{*}}coordinates") for kind in ("Point", "LinearRing"))
        if point is None and ring is None:
            continue
        try:
            tuples = [item.split(",") for item in re.sub(r",\s+", ",", point or ring or "").split()]
            corners = [(float(item[0]), float(item[1])) for item in (tuples if point else tuples[1:])]
        except (ValueError, IndexError):
            yield Record(place, fields, fault="its coordinates cannot be read. Export it again.")
            continue
        yield _placed(place, fields, corners)
