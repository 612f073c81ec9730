import asyncio
import socket

from flowsim import DEMO_STATION
from flowsim.plant import Plant
from flowsim.server import serve
from tests.support.peers import free_port
from tests.support.stations import StationFile


async def test_a_device_answers_in_the_middle_of_a_long_step(tmp_path):
    port, file = free_port(), StationFile(tmp_path, DEMO_STATION.parent)
    for device in file.document["devices"].values():
        device["url"] = f"tcp://127.0.0.1:{port}"
    plant, replies, stepped = Plant(station := file.load()), [], asyncio.Event()
    signal, moment = station.registers["PT-101"], next(plant.moments(0.0))
    function, unit = {"holding": 3, "input": 4}[signal.table], station.devices[signal.device].unit
    request = bytes([0, 1, 0, 0, 0, 6, unit, function, 0, signal.address, 0, 2])

    def many_moments(_):
        with socket.create_connection(("127.0.0.1", port)) as client:
            client.sendall(request)
            yield from 500 * [moment]
            client.setblocking(False)
            replies.append(client.recv(100))

    plant.moments = many_moments
    async with serve(station, plant, stepped.set):
        await stepped.wait()
    assert replies[0][:9] == bytes([0, 1, 0, 0, 0, 7, unit, function, 4])
