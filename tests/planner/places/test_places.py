import json
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.errors import InputError
from controller.site import load_site
from controller.site.loading import bundled_sites
from planner.places.position import Frame, parse_position
from planner.places.records import NAME, read_records
from planner.places.site_changes import changed

PLACES = [("Kebele, 1", (9.62, 38.6), 1200), ("መንደር", (-9.125, -38.25), 7)]
KML = """<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder>
<Placemark><name>Kebele, 1</name>
<ExtendedData><Data name="Households"><value>1200</value></Data></ExtendedData>
<Point><coordinates> 38.6,9.62,0 </coordinates></Point></Placemark>
<Placemark><name>road</name><LineString><coordinates>1,1 2,2</coordinates></LineString></Placemark>
<Placemark><name>መንደር</name>
<ExtendedData><SchemaData><SimpleData name="households">7</SimpleData></SchemaData>
</ExtendedData><Polygon><outerBoundaryIs><LinearRing>
<coordinates>-38.5,-9 -38,-9 -38,-9.25 -38.5,-9.25 -38.5,-9
</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></Folder></Document></kml>"""
GEOJSON = json.dumps(
    {
        "type": "FeatureCollection",
        "features": [
            {
                "properties": {"Name": name, "households": n},
                "geometry": {"type": "Point", "coordinates": at[::-1]},
            }
            for name, at, n in PLACES
        ],
    }
)
CSV = 'name,latitude,longitude,households\n"Kebele, 1",9.62,38.6,"1,200"\nመንደር,-9.125,-38.25,7\n'
SAVED = {
    "csv": CSV.encode(),
    "excel": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode-text": CSV.encode("utf-16"),
    "european": "Survey\n\nHouseholds;LON;Lat (°N);Name\n"
    "1.200;38,6;9,62;Kebele, 1\n;;;\n7;-38,25;-9,125;መንደር".encode(),
    "minutes": "name\ty\tx\thouseholds\n"
    "Kebele, 1\t9°37′12″N\t38°36'E\t1200\nመንደር\tS 9 7.5\t38.25 W\t7".encode(),
    "units-and-total": (CSV.replace("s\n", "s\n-,deg,deg,-\n") + "Total,0.5,0.35,1207").encode(),
    "exponent": CSV.replace("9.62", "9.62E+00").encode(),
    "geojson": GEOJSON.encode(),
    "kml": KML.encode(),
}


def places_in(path):
    return [(r.text(NAME), approx(r.position()), r.number(["households"])) for r in read_records(path, 10)]


@pytest.mark.parametrize("kind", SAVED)
def test_each_way_of_saving_gives_the_same_places(kind, tmp_path):
    (path := tmp_path / "places").write_bytes(SAVED[kind])
    assert places_in(path) == PLACES


def test_so_do_kmz_and_workbooks(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    book = openpyxl.Workbook()
    for row in [("name", "lat", "lon", "households"), *((name, *at, n) for name, at, n in PLACES)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert places_in(tmp_path / "a.kmz") == PLACES
    assert places_in(tmp_path / "a.xlsx") == PLACES


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no place in it"),
        ("9.6,38.6\n9.7,38.7", "no header"),
        ("lat,lon\n120.5,38.6", "line 2: .* look swapped"),
        ("x,y\n456000.5,1063000.5", "not in degrees"),
        ("name,lat,lon\nA, B,9.6,38.6", "more cells than the header"),
        ("name,lat,lat\nA,1.5,2.5", "two columns"),
        ("name;lat;lon;households\nA;9;38;1.200", "two ways"),
        ("lat,lon\n" + "9.5,38.5\n" * 11, "more than 10 places"),
        ('{"crs": {"properties": {"name": "EPSG:32637"}}, "features": []}', "EPSG:4326"),
        ('{"features": [{"geometry": {"type": "Point"}}]}', "feature 1"),
        ('{"a":' * 5000, "not valid GeoJSON"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "DOCTYPE"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_told_its_fault(text, complaint, tmp_path):
    (path := tmp_path / "places").write_text(text)
    with pytest.raises(InputError, match=complaint):
        places_in(path)


@settings(max_examples=60)
@given(
    st.sampled_from([CSV, GEOJSON, KML]),
    st.integers(0, 400),
    st.integers(0, 9),
    st.text('0",.<{[-e\n', max_size=4),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, text, start, length, insert):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(text[:start] + insert + text[start + length :], encoding="utf-8")
    try:
        positions = [record.position() for record in read_records(path, 10)]
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert all(abs(north) <= 90 and abs(east) <= 180 for north, east in filter(None, positions))


@pytest.mark.parametrize(
    "text",
    [
        "9.62,-38.6",
        "(9.62, -38.6)",
        "9,62; -38,6",
        "9.62 -38.6",
        "9°37'12\"N 38°36'W",
        "38.6W,9.62N",
        "9.62,321.4",
    ],
)
def test_positions_as_people_type_them(text):
    assert parse_position(text, "--at") == approx((9.62, -38.6))


def test_a_degree_has_its_published_length():
    assert Frame(0, 0).metres_per_degree == approx((111_320, 110_574), abs=1)
    assert Frame(45, 0).metres_per_degree == approx((78_847, 111_132), abs=1)
    assert Frame(0, 179.999).metres((0, -179.999)) == approx([222.6, 0], abs=0.1)


@pytest.mark.parametrize("name", bundled_sites())
def test_a_change_leaves_the_rest_of_a_site_alone(name):
    site = load_site(name)
    assert changed(site, {"lines": {}}, name).model_dump(exclude={"lines"}) == site.model_dump(
        exclude={"lines"}
    )
