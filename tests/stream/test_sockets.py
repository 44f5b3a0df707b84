from contextlib import closing

import pytest
import zmq

from schedloc.errors import StreamError
from schedloc.records import Fix, Reception, Status
from schedloc.site.publish import PublishSettings
from schedloc.stream.connection import Connection
from schedloc.stream.messages import Encoder
from schedloc.stream.publisher import BACKLOG_MESSAGES, Publisher
from schedloc.stream.subscriber import Subscriber
from tests.bridges.rig import PATIENCE_S, until


def first_received(publisher, subscriber):
    return until(lambda: publisher.publish(Fix(0.0, "no_fix")) or subscriber.receive(0.02))


def test_the_stream_is_on_loopback_by_default():
    assert PublishSettings().endpoint == "tcp://127.0.0.1:5556"


def test_an_awaited_subscriber_gets_its_types_from_the_first_message(publisher):
    assert not publisher.has_subscriber(0)
    with Subscriber(publisher.endpoint) as subscriber:
        assert publisher.has_subscriber(PATIENCE_S)
        for record in Status(1.0), Reception(2.0, 1, 0, 0), Fix(3.0, "no_fix"):
            publisher.publish(record)
        messages = [subscriber.receive(PATIENCE_S) for _ in range(2)]
        assert [(m.type, m.seq) for m in messages] == [("status", 0), ("position", 0)]


def test_a_late_joiner_sees_from_seq_what_it_missed(publisher):
    for _ in range(5):
        publisher.publish(Fix(0.0, "no_fix"))
    with Subscriber(publisher.endpoint) as subscriber:
        assert first_received(publisher, subscriber).seq >= 5


def test_a_slow_reader_can_ask_for_the_newest_fix_only(publisher):
    with Subscriber(publisher.endpoint, types=["position"], newest_only=True) as subscriber:
        assert publisher.has_subscriber(PATIENCE_S)
        for count in range(100):
            publisher.publish(Fix(float(count), "no_fix"))
            publisher.publish(Status(float(count)))
        publisher.close()  # its end is seen only after all that it sent
        watched = subscriber._connection
        until(lambda: watched._read_events() or watched._has_lost_one)
        assert (subscriber.receive(PATIENCE_S).record.time_s, subscriber.receive(0)) == (99.0, None)


def test_a_stalled_subscriber_loses_messages_and_never_holds_up_the_publisher(publisher):
    sent = 3 * BACKLOG_MESSAGES
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf = 1, 4096
        stalled.subscribe("")
        stalled.connect(publisher.endpoint)
        assert publisher.has_subscriber(PATIENCE_S)
        for _ in range(sent):
            publisher.publish(Status(0.0, warnings=["x" * 1000]))
        received = []

        def has_caught_up():
            while stalled.poll(10):
                received.append(stalled.recv()[:6])
            publisher.publish(Fix(0.0, "no_fix"))
            return b"positi" in received

        until(has_caught_up)
    assert 0 < received.count(b"status") < sent


def test_a_subscriber_finds_a_restarted_node(publisher):
    with Subscriber(publisher.endpoint) as subscriber:
        first_received(publisher, subscriber)
        publisher.close()
        with Publisher(PublishSettings(endpoint=publisher.endpoint), "again") as restarted:
            assert until(lambda: first_received(restarted, subscriber).node == "again")


def test_a_dead_node_is_found_by_tcp_and_not_by_heartbeats_that_a_full_queue_hides():
    with closing(Connection(["inproc://nobody"], ["status"])) as connection:
        assert (connection._socket.tcp_keepalive, connection._socket.heartbeat_ivl) == (1, 0)


def test_a_name_that_subscribers_would_refuse_is_refused_at_the_start():
    with pytest.raises(StreamError, match="201 characters"):
        Publisher(PublishSettings(endpoint="inproc://nobody"), "n" * 201)


def test_an_unreadable_message_is_skipped_and_counted():
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        with Subscriber(f"tcp://127.0.0.1:{port}", types=["position"]) as subscriber:
            assert sender.poll(PATIENCE_S * 1000)
            sender.send(b"position {")
            sender.send(Encoder("robot").frame(Fix(1.0, "no_fix")))
            assert subscriber.receive(PATIENCE_S).record == Fix(1.0, "no_fix")
            assert subscriber.unreadable == 1


def test_a_busy_port_is_named_with_a_remedy(publisher):
    with pytest.raises(StreamError, match=rf"{publisher.endpoint}.*in use.*\[publish\] endpoint"):
        Publisher(PublishSettings(endpoint=publisher.endpoint), "second")


def test_an_endpoint_without_a_transport_gets_an_example():
    with pytest.raises(StreamError, match="looks like tcp://"):
        Publisher(PublishSettings.model_construct(endpoint="5556"), "robot")
    with pytest.raises(StreamError, match="looks like tcp://"):
        Subscriber("5556")


@pytest.mark.parametrize("options", [{"types": ["fix"]}, {"newest_only": True}])
def test_a_subscription_that_cannot_work_is_refused(options):
    with pytest.raises(StreamError, match="type"):
        Subscriber("inproc://nobody", **options)
