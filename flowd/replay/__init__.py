"""The engine without the plant: over a log, or at one operating point."""

from flowd.replay.explanation import explain
from flowd.replay.formats import Summary, record_writer, write_csv, write_jsonl
from flowd.replay.into_ledger import LedgerReplay
from flowd.replay.playback import stretches
from flowd.replay.run import Replay, replay_log
from flowd.replay.trends import Trends

__all__ = [
    "LedgerReplay",
    "Replay",
    "Summary",
    "Trends",
    "explain",
    "record_writer",
    "replay_log",
    "stretches",
    "write_csv",
    "write_jsonl",
]
