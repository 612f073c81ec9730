"""The measurement, as a pure function: (snapshot, state) → (readings, next state).

Nothing here reads a clock, a socket or a file. The daemon passes one row at a time and replay
passes many, through the same kernels, so both give the same numbers bit for bit.
"""
