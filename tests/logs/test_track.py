import gzip

import pytest
from hypothesis import given

from schedloc.errors import LogError
from schedloc.logs.track import Track, read_track
from tests.logs.spoiling import spoiled

HEADER = "time_s,x_m,y_m,z_m\n"
CSV = HEADER + "0,1,-2,0.5\n1.5,4,-2,1.25\n10,4,6,1\n"
TRACK = Track([0, 1.5, 10], [(1, -2, 0.5), (4, -2, 1.25), (4, 6, 1)])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "track.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_track(path)

    return read


def test_it_goes_straight_between_rows_and_rests_outside_them(read):
    track = read(HEADER + "1,0,0,0\n3,4,2,1\n")
    places_m = [track.position_at(time_s) for time_s in (0, 1, 1.5, 3, 99)]
    assert places_m == [(0, 0, 0), (0, 0, 0), (1, 0.5, 0.25), (4, 2, 1), (4, 2, 1)]
    assert read(HEADER + "0,1,2,3\n").position_at(5) == (1, 2, 3)


FORMS = {
    "no last line end": CSV.rstrip(),
    "Windows": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "three decimals": "time_s;x_m;y_m;z_m\n0;1;-2;0,500\n1,500;4;-2;1,250\n10;4;6;1\n",
    "gzip": gzip.compress(CSV.encode()),
    "title and gaps": "Our route\n\n" + CSV.replace("\n10", "\n,,,\n# the door\n10"),
    "spelling": CSV.replace(HEADER, "Time (s), X [m], Y [m], Z [m]\n"),
    "order": "z_m,note,y_m,x_m,time_s\n0.5,go,-2,1,0\n1.25,,-2,4,1.5\n1,stop,6,4,10\n",
    "row twice": CSV + "10,4,6,1\n",
    "Unix time": HEADER + "1790000000,1,-2,0.5\n1790000001.5,4,-2,1.25\n1790000010,4,6,1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_it_is_read_as_people_save_it(read, form):
    assert read(FORMS[form]) == TRACK


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty. A track is CSV with"),
        ("t,x,y,z\n0,1,2,3\n", "it starts with 't,x,y,z'"),
        (HEADER, "no rows"),
        ("time_s,x_m,y_m\n0,1,2\n", "line 1: it has no column z_m"),
        ("time_s,x_m,y_m,z_m,x_m\n", "line 1: it has two columns x_m"),
        (CSV + "11,4,6\n", "line 5: z_m is empty"),
        (CSV + "11,four,6,1\n", "line 5: x_m is 'four'"),
        (CSV + "11,inf,6,1\n", "line 5: x_m is 'inf'"),
        (CSV + "#VALUE!,4.5,6.5,1.5\n", "line 5: time_s is '#VALUE!'"),
        (HEADER + "-1,0,0,0\n", "line 2: time_s is '-1': it must be from 0"),
        (CSV + "9,4,6,1\n", "line 5: time_s is 9, after 10"),
        (CSV + "10,5,6,1\n", "line 5: time_s is 10, after 10"),
        (CSV + "11,4000,6,1\n", "line 5: .* Are the units metres"),
        (HEADER + "0,1,5,2,1\n", "line 2: it has 5 cells"),
        (gzip.compress(CSV.encode())[:-9], "cut off"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_a_bad_track_names_its_fault(read, content, cause):
    with pytest.raises(LogError, match=rf"track\.csv.*{cause}"):
        read(content)


@given(content=spoiled(CSV.encode()))
def test_any_damage_gives_a_track_or_one_line(read, content):
    try:
        track = read(content)
    except LogError as error:
        assert str(error).isprintable()
    else:
        assert track.times_s == sorted(set(track.times_s))
