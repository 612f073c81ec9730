"""MQTT as literal bytes, laid out by the OASIS standards."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowd.mqtt import Received, Will, packets
from flowd.mqtt.packets import Greeting, Splitter


def test_a_greeting_of_3_1_1_with_a_will_and_a_password():
    greeting = Greeting("id", "u", "p", Will("t", "bye", retain=True), 10, 1, True, mqtt5=False)
    assert packets.connect(greeting) == bytes.fromhex(
        "101c 00044d515454 04 ee 000a 00026964 000174 0003627965 000175 000170"
    )


def test_a_greeting_of_5_that_keeps_its_session():
    greeting = Greeting("id", None, None, None, 10, 1, True, mqtt5=True, session_window=10_000)
    assert packets.connect(greeting) == bytes.fromhex(
        "1017 00044d515454 05 00 000a 08 11ffffffff 212710 00026964"
    )


@pytest.mark.parametrize(
    ("size", "length"), [(127, "7f"), (128, "8001"), (16_383, "ff7f"), (2_097_152, "80808001")]
)
def test_lengths_are_those_of_the_standards_table(size, length):
    packet = packets.publish(b"t", bytes(size - 5), 258, True, False)
    assert packet.startswith(bytes.fromhex(f"33 {length} 000174 0102"))


@given(st.lists(st.integers(0, 90), max_size=8))
def test_a_stream_may_be_cut_anywhere_and_a_huge_packet_is_passed_over(cuts):
    with_property = bytes.fromhex("330a 000174 0007 020101 6869")
    stream = with_property + b"\x30\x44\x00\x01t\x00" + bytes(64) + b"\xd0\x00"
    edges, splitter = [0, *sorted(cuts), len(stream)], Splitter()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packets, "LARGEST_BODY", 12)
        pieces = (stream[start:end] for start, end in zip(edges, edges[1:], strict=False))  # noqa: RUF007
        first, huge, last = (packet for piece in pieces for packet in splitter.feed(piece))
    assert packets.read_publish(*first, True) == Received("t", b"hi", 2, 7, is_retained=True)
    assert packets.read_publish(*huge, True) == Received("t", bytes(8), 64, 0)
    assert last == (0xD0, b"", 0)


def test_a_length_of_five_bytes_is_no_mqtt():
    with pytest.raises(ValueError, match="four bytes"):
        Splitter().feed(b"\x30\xff\xff\xff\xff\x01")
