"""The names and types of the topics."""

import hashlib
import re
from typing import NamedTuple

NAMESPACE = "schedloc"
MAX_TOKEN_CHARACTERS = 64  # a whole topic may have 247, with the user's namespace

_PLAIN = re.compile(r"[A-Za-z](?:_?[A-Za-z0-9])*")
_MARKED = re.compile(r"_[0-9a-f]{8}\Z")


class Topic(NamedTuple):
    name: str
    """Relative to the bridge's namespace, unless it starts with a slash."""
    type: str


DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
MARKERS_TYPE = "visualization_msgs/msg/MarkerArray"


def pose_topic(node: str) -> Topic:
    return Topic(f"{NAMESPACE}/{token(node)}/pose", POSE_TYPE)


def anchors_topic(node: str) -> Topic:
    return Topic(f"{NAMESPACE}/{token(node)}/anchors", MARKERS_TYPE)


def token(node: str) -> str:
    """A node's name as one level of a topic.

    A name that has to change is marked with its digest. Otherwise `rover-1` and `rover.1` would
    share a topic, and one robot would steer by the other's position.
    """
    if len(node) <= MAX_TOKEN_CHARACTERS and _PLAIN.fullmatch(node) and not _MARKED.search(node):
        return node
    words = re.findall(r"[A-Za-z0-9]+", node[:MAX_TOKEN_CHARACTERS])
    if not words or words[0][0].isdigit():
        words.insert(0, "node")
    return "_".join([*words, hashlib.sha256(node.encode(errors="replace")).hexdigest()[:8]])
