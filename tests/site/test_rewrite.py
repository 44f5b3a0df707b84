import tomllib

import pytest

from schedloc.site.file import load_site, load_site_document
from schedloc.site.rewrite import with_anchor_values

FOUND = {"position_m": [1.5, -2.0, 3.0], "sigma_m": 0.02}


def rewritten(tmp_path, text, values, encoding="utf-8"):
    path = tmp_path / "site.toml"
    path.write_bytes(text.encode(encoding))
    text = with_anchor_values(load_site_document(path)[1], values)
    path.write_bytes(text.encode())
    return text, {anchor.id: anchor for anchor in load_site(path).anchors}


def test_comments_stay_beside_what_they_describe(tmp_path):
    before = """\
# Café
[[anchors]]  # by the door
id = 1
height_m = 3  # tape

# Above the sink
[[anchors]]
sigma_m = 0.5  # paced
position_m = [1, 2, 3]  # from the drawing
id = 2

# For the robot
[publish]
endpoint = "tcp://127.0.0.1:7000"
"""
    after = (
        before.replace("# tape\n", "# tape\nposition_m = [1.5, -2.0, 3.0]\nsigma_m = 0.02\n")
        .replace("0.5  #", "0.02  #")
        .replace("[1, 2, 3]", "[1.5, -2.0, 3.0]")
    )
    assert rewritten(tmp_path, before, {1: FOUND, 2: FOUND})[0] == after
    assert (
        rewritten(tmp_path, before.replace("\n", "\r\n"), {1: FOUND, 2: FOUND}, "utf-16")[0]
        == after
    )


@pytest.mark.parametrize(
    "text",
    [
        "[[anchors]]\nid = 1",
        "[[anchors]]\nid = 1 # last line",
        "[[Anchors]]\n  ID = 1\n  Height_M = 3\n",
        "anchors = [\n  {id = 1},  # door\n  {id = 2, height_m = 3.0},\n]\n",
        "[[anchors]]\nid = 2\n[listener]\nheight_m = 1\n[[anchors]]\nid = 1\n",
        'protocol = "loco"',
        'protocol = "loco"\nanchors = []\n',
        'protocol = "loco"\n[listener]\nheight_m = 1\n# end',
    ],
)
def test_any_layout_takes_the_values_and_keeps_the_rest(tmp_path, text):
    new, anchors = rewritten(tmp_path, text, {1: FOUND})
    assert (anchors[1].position_m, anchors[1].sigma_m) == ((1.5, -2.0, 3.0), 0.02)
    others = [tomllib.loads(t.lower()) | {"anchors": None} for t in (text, new)]
    assert others[0] == others[1]
    assert new.count("#") == text.count("#")
