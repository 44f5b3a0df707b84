"""The real rclpy and an independent reader, with DDS confined to loopback before either starts.

ROS_PYTHON names a Python that has both, and schedloc. `.ci/run` makes one.
"""

import json
import os
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.bridges.rig import running, until
from tests.support import missing, program

# Without a unicast locator and an initial peer, Fast DDS would discover by multicast.
FAST_DDS = """<?xml version="1.0"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors><transport_descriptor>
    <transport_id>loopback</transport_id><type>UDPv4</type>
    <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="loopback" is_default_profile="true"><rtps>
    <userTransports><transport_id>loopback</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <builtin>
      <metatrafficUnicastLocatorList>{here}</metatrafficUnicastLocatorList>
      <initialPeersList>{here}</initialPeersList>
    </builtin>
  </rtps></participant>
</profiles>
""".format(here="<locator><udpv4><address>127.0.0.1</address></udpv4></locator>")
CYCLONE = """<CycloneDDS><Domain>
  <General>
    <Interfaces><NetworkInterface address="127.0.0.1" multicast="false"/></Interfaces>
    <AllowMulticast>false</AllowMulticast>
  </General>
  <Discovery>
    <ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>3</MaxAutoParticipantIndex>
    <Peers><Peer address="127.0.0.1"/></Peers>
  </Discovery>
</Domain></CycloneDDS>"""
DOMAIN = 42


@contextmanager
def confined_dds(folder):
    """In a network namespace that has only loopback: whatever it is told, Cyclone binds every
    interface and tries multicast once. The stream gets in by ipc://."""
    python = os.environ.get("ROS_PYTHON") or missing(
        "ROS 2 (.ci/run sets ROS_PYTHON to its wheels)"
    )
    as_user = os.geteuid() != 0
    unshare = [program("unshare"), "--net", *["--map-root-user"] * as_user]
    hold = f"{program('ip')} link set lo up && echo ready && exec sleep 900"
    with running(*unshare, "sh", "-c", hold) as holder:
        until(lambda: "ready" in holder.output() or holder.poll())
        if holder.poll():
            missing("support for network namespaces")
        enter = [program("nsenter"), f"--target={holder.pid}", "--net"]
        yield Dds(folder, [*enter, *["--user", "--preserve-credentials"] * as_user, python])


class Dds:
    def __init__(self, folder, python):
        self.python = python
        (folder / "fastdds.xml").write_text(FAST_DDS)
        theirs = ("ROS_", "RMW_", "FASTDDS_", "FASTRTPS_")
        self.env = {key: value for key, value in os.environ.items() if not key.startswith(theirs)}
        self.env |= {
            "HOME": os.devnull,  # as for a service
            "ROS_DOMAIN_ID": str(DOMAIN),
            "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
            "FASTRTPS_DEFAULT_PROFILES_FILE": str(folder / "fastdds.xml"),
            "CYCLONEDDS_URI": CYCLONE,
        }

    def bridge(self, *arguments):
        return running(*self.python, "-m", "schedloc", "bridge", "ros2", *arguments, env=self.env)

    @contextmanager
    def reader(self, **topics):
        """Gives a function from a key of `topics` to the messages so far. A value is NAME=TYPE."""

        def messages(key):
            assert process.poll() is None
            found = []
            for line in process.output().splitlines():
                with suppress(ValueError):  # it is being written
                    topic, message = json.loads(line)
                    found += [message] * (topic == topics[key])
            return found

        script = Path(__file__).with_name("reader.py")
        with running(*self.python, "-u", script, *topics.values(), env=self.env) as process:
            until(lambda: "ready" in process.output() or process.poll())
            yield messages
