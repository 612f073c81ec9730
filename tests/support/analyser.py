"""A chromatograph for the example's gas."""

LEAN = {"C1": 96.0, "N2": 1.0, "CO2": 0.5, "C2": 2.0, "C3": 0.45, "C6+": 0.05}
RICH = {"C1": 88.0, "N2": 1.0, "CO2": 1.5, "C2": 7.0, "C3": 2.4, "C6+": 0.1}
STATED = {"C1": 92.0, "N2": 2.0, "CO2": 1.0, "C2": 4.0, "C3": 0.95, "C6+": 0.05}
SPLIT = {"C6": 47.466, "C7": 35.34, "C8": 17.194}
STATUS = {"sample_time": "GC-TIME", "alarm": "GC-ALARM", "calibrating": "GC-CAL"}


def with_analyser(file, **keys):
    device = next(iter(file.document["devices"]))
    for index, tag in enumerate([*(f"GC-{name}" for name in LEAN), *STATUS.values(), "GC-STREAM"]):
        file.set(f"signals.{tag}", device=device, address=100 + 2 * index, type="float32")
    file.set("gases.pipeline", composition=dict(STATED), c6_plus_split=SPLIT)
    signals = {name: f"GC-{name}" for name in LEAN}
    file.set("gases.pipeline.analyser", signals=signals, **STATUS)
    return file.set("gases.pipeline.analyser", **keys)


def showing(composition, sample_time, alarm=0, calibrating=0, stream=1):
    """The analyser's signals in one row."""
    status = {"GC-TIME": sample_time, "GC-ALARM": alarm, "GC-CAL": calibrating, "GC-STREAM": stream}
    return {f"GC-{name}": amount for name, amount in composition.items()} | status
