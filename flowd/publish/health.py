"""Whether a station is well, by its status."""

from flowd.engine import Payload


def health_problems(status: Payload) -> list[str]:
    """What makes a station unwell. An alarm stops counting once someone has acknowledged it."""
    problems = [f"the ledger fails: {status['ledger_problem']}"] if not status["durable"] else []
    problems += [f"the broker: {status['broker_problem']}"] if status["broker_problem"] else []
    problems += (
        f"{n} has no reading" for n, m in status["meters"].items() if m["quality"] == "bad"
    )
    unseen = (each for each in status["alarms"] if "acknowledged_by" not in each)
    return problems + [f"alarm {alarm_name(each)}" for each in unseen]


def alarm_name(alarm: Payload) -> str:
    """The name by which an operator acknowledges an alarm, such as stale:PT-101."""
    return f"{alarm['alarm']}:{next(iter(alarm.values()))}"
