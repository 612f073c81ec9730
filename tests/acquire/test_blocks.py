import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from flowd.acquire.blocks import merge
from flowd.station import decode


@pytest.mark.parametrize(
    ("words", "register_type", "order", "number"),
    [
        ([0x4270, 0x7DF4], "float32", "ABCD", 60.123),
        ([0x7DF4, 0x4270], "float32", "CDAB", 60.123),
        ([0x7042, 0xF47D], "float32", "BADC", 60.123),
        ([0xF47D, 0x7042], "float32", "DCBA", 60.123),
        ([0x4009, 0x21FB, 0x5444, 0x2D18], "float64", "ABCD", 3.14159265),
        ([0x2D18, 0x5444, 0x21FB, 0x4009], "float64", "CDAB", 3.14159265),
        ([0xFFFE], "int16", "CDAB", -2),
        ([0xFEFF], "uint16", "BADC", 65534),
        ([0xFFFE, 0xFFFF], "int32", "CDAB", -2),
        ([0x000F, 0x4240], "uint32", "ABCD", 1_000_000),
    ],
)
def test_decoding(words, register_type, order, number):
    assert decode(words, register_type, order) == approx(number, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "requests"),
    [
        ({}, [(0, 22)]),
        ({"address": 36}, [(0, 38)]),
        ({"address": 37}, [(0, 20), (37, 2)]),
        ({"table": "input"}, [(0, 20), (20, 2)]),
    ],
)
def test_neighbours_are_read_together(example, changes, requests):
    blocks = merge(example.set("signals.KT-301", **changes).load())
    assert [(block.request.address, block.request.registers) for block in blocks] == requests


def test_no_read_exceeds_the_protocols_limit_or_splits_a_value(example):
    for n in range(11, 100):
        example.set(f"signals.S{n}", device="skid", type="float32", address=2 * n)
    assert [
        (block.request.address, block.request.registers) for block in merge(example.load())
    ] == [(0, 124), (124, 76)]


@given(
    st.binary(min_size=8, max_size=8),
    st.sampled_from(["int16", "uint16", "int32", "uint32", "float32", "float64"]),
    st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
)
def test_any_registers_decode_as_numpy_reads_their_bytes(data, register_type, order):
    data = data[: np.dtype(register_type).itemsize]
    words = np.frombuffer(data, ">u2" if order in ("ABCD", "DCBA") else "<u2").tolist()
    layout = np.dtype(register_type).newbyteorder(">" if order in ("ABCD", "BADC") else "<")
    assert repr(decode(words, register_type, order)) == repr(
        float(np.frombuffer(data, layout).item())
    )
