"""A ROS 2 subscriber that shares nothing with the bridge: Cyclone DDS, with rosbags' types.

Each argument is TOPIC=TYPE. It prints each message as a line of JSON.
"""

import json
import os
import sys
import time
from dataclasses import asdict
from functools import cache

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct, make_idl_struct, types
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)


def idl_type(kind, detail):
    if kind == Nodetype.NAME:
        return idl_struct(detail)
    if kind == Nodetype.BASE:
        name = detail[0]
        return {"string": str, "bool": bool, "byte": types.uint8}.get(name) or getattr(types, name)
    item, length = idl_type(*detail[0]), detail[1]
    return types.array[item, length] if kind == Nodetype.ARRAY else types.sequence[item]


@cache
def idl_struct(name):
    package, _, short = name.split("/")
    fields = {field: idl_type(*shape) for field, shape in STORE.fielddefs[name][1]}
    return make_idl_struct(short, f"{package}::msg::dds_::{short}_", fields)


def main():
    assert "127.0.0.1" in os.environ["CYCLONEDDS_URI"]
    participant = DomainParticipant(int(os.environ["ROS_DOMAIN_ID"]))
    qos = Qos(Policy.Reliability.Reliable(0), Policy.History.KeepAll)
    readers = {}
    for argument in sys.argv[1:]:
        name, type_name = argument.split("=")
        topic = Topic(participant, f"rt{name}", idl_struct(type_name))
        readers[argument] = DataReader(participant, topic, qos)
    print("ready")
    while True:
        time.sleep(0.01)
        for argument, reader in readers.items():
            for sample in reader.take(100):
                if isinstance(sample, IdlStruct):  # not the notice that a writer has gone
                    print(json.dumps([argument, asdict(sample)], default=list))


if __name__ == "__main__":
    main()
