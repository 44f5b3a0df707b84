import re
import subprocess
import tempfile
import time
from dataclasses import replace

import numpy as np
import pytest
import yaml

from schedloc import load_site
from schedloc.simulation import Simulation
from schedloc.site.publish import PublishSettings
from schedloc.stream.publisher import Publisher
from tests.bridges.rig import PATIENCE_S, FakeListener, tracking, until
from tests.bridges.ros.dds import confined_dds
from tests.support import ROOT

POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
MARKERS = "visualization_msgs/msg/MarkerArray"
DIAGNOSTICS = "/diagnostics=diagnostic_msgs/msg/DiagnosticArray"
OK, STALE = 0, 3


@pytest.fixture
def dds(tmp_path):
    with confined_dds(tmp_path) as dds:
        yield dds


@pytest.fixture
def ipc():
    with tempfile.TemporaryDirectory() as folder:  # pytest's are too long for a socket's name
        yield f"ipc://{folder}"


def stamp_s(message):
    stamp = message["header"]["stamp"]
    return stamp["sec"] + stamp["nanosec"] / 1e9


def place(pose):
    return tuple(pose["position"].values())


def health(diagnostics):
    return [(each["status"][0]["level"], each["status"][0]["message"]) for each in diagnostics]


def test_a_moving_listener_arrives_on_the_manuals_topic_and_goes_stale_when_it_stops(dds, ipc):
    def walk_on():
        """Records leave with the time of day, so a slow machine makes none late."""
        done = len(listener.records)
        simulation.run(0.1)
        for record in listener.records[done:]:
            time.sleep(0.002)
            publisher.publish(resent := replace(record, time_s=time.time()))
            sent[getattr(record, "position_m", None)] = record, resent.time_s

    def exact(poses):
        return [p for p in poses if abs(stamp_s(p) - sent[place(p["pose"]["pose"])][1]) < 1e-6]

    (recipe,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "ros.md").read_text(), re.S)
    settings = yaml.safe_load(recipe)["ekf_filter_node"]["ros__parameters"]
    assert settings["pose0_config"] == [True] * 3 + [False] * 12
    site, sent = load_site(ROOT / "config" / "room.toml"), {}
    simulation = Simulation(site, seed=1)
    listener = simulation.add_listener(lambda t: (4 + np.cos(t), 3 + np.sin(t), 1.0))
    with (
        Publisher(PublishSettings(endpoint=f"{ipc}/rover"), "rover") as publisher,
        dds.bridge("--from", publisher.endpoint) as bridge,
        dds.reader(
            poses=f"{settings['pose0']}={POSE}",
            markers=f"/schedloc/rover/anchors={MARKERS}",
            diagnostics=DIAGNOSTICS,
        ) as read,
    ):
        until(lambda: walk_on() or (len(exact(read("poses"))) > 40 and read("markers")))
        until(lambda: walk_on() or (OK, "tracking") in health(read("diagnostics")))
        publisher.close()
        until(lambda: health(read("diagnostics"))[-1] == (STALE, "silent"))
        poses, diagnostics, markers = read("poses"), read("diagnostics"), read("markers")
        bridge.terminate()
        assert bridge.wait(PATIENCE_S) == 0
        until(lambda: health(read("diagnostics"))[-1] == (STALE, "bridge_stopped"))

    for message in poses:
        fix, sent_s = sent[place(message["pose"]["pose"])]
        assert fix.state == "tracking" and listener.error_m(fix) < 0.5
        assert sent_s - 1e-6 < stamp_s(message) < time.time()
        assert message["header"]["frame_id"] == settings["world_frame"] == "map"
        assert message["pose"]["pose"]["orientation"] == {"x": 0, "y": 0, "z": 0, "w": 1}
        expected = np.diag([1e6] * 6)
        expected[:3, :3] = fix.covariance_m2
        assert message["pose"]["covariance"] == expected.ravel().tolist()
    assert np.ptp([place(message["pose"]["pose"]) for message in poses], axis=0).max() > 0.5
    balls = {m["id"]: place(m["pose"]) for m in markers[-1]["markers"] if m["ns"] == "anchors"}
    assert balls == {anchor.id: anchor.position_m for anchor in site.anchors}
    keys = {pair["key"] for each in diagnostics for s in each["status"] for pair in s["values"]}
    assert {"skew_ppm", "loss", "frames"} <= keys
    assert {status["level"] for status in diagnostics[-1]["status"]} == {STALE}


def test_ros_arguments_remap_and_a_clock_that_is_days_off_does_not_show(dds, ipc):
    started_s = time.time()
    with (
        FakeListener("rover", tracking(), endpoint=f"{ipc}/rover") as rover,
        FakeListener("7 öre/\0" * 25, tracking((7.0, 8.0, 9.0)), endpoint=f"{ipc}/odd") as odd,
        dds.bridge(
            "--from", rover.endpoint, "--ros-args", "-r", "schedloc/rover/pose:=uwb",
            "-r", "__ns:=/robot", "--", "--from", odd.endpoint,
            "--ros-args", "-p", "frame_id:=hall",
        ) as bridge,
    ):  # fmt: skip
        topic = until(lambda: re.search(r"is on (/robot/schedloc/\w+/pose)", bridge.output()))[1]
        with dds.reader(rover=f"/robot/uwb={POSE}", odd=f"{topic}={POSE}") as read:
            first, second = until(lambda: read("rover"))[0], until(lambda: read("odd"))[0]
    assert (place(first["pose"]["pose"]), place(second["pose"]["pose"])) == ((3, 4, 1.5), (7, 8, 9))
    assert first["header"]["frame_id"] == "hall"
    assert started_s < stamp_s(first) < time.time()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-r nonsense", "nonsense"),
        ("--what", "unknown arguments ['--what']"),
        ("-p frame_id:=3", "frame_id"),
    ],
)
def test_a_wrong_ros_argument_is_named(dds, arguments, cause):
    with dds.bridge("--from", "inproc://nobody", "--ros-args", *arguments.split()) as bridge:
        assert bridge.wait(PATIENCE_S) == 2
        *_, last = bridge.output().splitlines()
        assert last.startswith("Error: Cannot start a ROS node") and cause in last
        assert "Traceback" not in bridge.output()


def test_ros_itself_reads_the_bags_messages_as_the_bridge_would_publish_them(dds):
    code = """
import io
from mcap.reader import make_reader
from rclpy.serialization import deserialize_message
from schedloc import AnchorHealth, Status
from schedloc.bridges.ros.bag import Bag
from schedloc.bridges.ros.node import build
from schedloc.bridges.ros.reporter import Reporter
from tests.bridges.rig import tracking

live, file = [], io.BytesIO()
bag, reporter = Bag(file, "a"), Reporter("a", lambda t, fields: live.append(build(t.type, fields)))
status = Status(2.5, {3: AnchorHealth("silent", position_m=(1, 2, 3))}, {"hops": 1}, ["Så."])
for record in tracking(time_s=1.25), status:
    bag.add(record)
    reporter.take(record, record.time_s)
bag.finish()
file.seek(0)
saved = [message.data for *_, message in make_reader(file).iter_messages(log_time_order=False)]
print([deserialize_message(data, type(m)) == m for data, m in zip(saved, live, strict=True)])
"""
    printed = subprocess.check_output([*dds.python, "-c", code], cwd=ROOT, env=dds.env, text=True)
    assert printed == "[True, True, True, True]\n"
