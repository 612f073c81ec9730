from flowd.publish.outbox import Outbox, Reading


def test_a_full_backlog_drops_its_oldest_readings_and_counts_them(logs):
    outbox = Outbox(capacity=30)
    for cycle in range(10):
        outbox.put([Reading("FE", f"reading {cycle:02}")], "status")
    assert outbox.take_current() == [("FE", "reading 09")]
    assert [json for _, json in outbox.take_backlog(99)] == [
        "reading 06",
        "reading 07",
        "reading 08",
    ]
    assert outbox.dropped == 6
    assert [entry["log_level"] for entry in logs] == ["error"]
