"""The data that a run with no --input clusters."""

import numpy as np

K, Z, ID = 6, "1%", "reading"
_ROWS = 20_000
_COLUMNS = ("temperature", "humidity", "vibration", "load")
_STATES = ((20, 60, 10, 20), (35, 40, 15, 45), (55, 30, 35, 75), (25, 75, 30, 50), (60, 55, 12, 40), (45, 20, 50, 30))


def example_csv() -> bytes:
    """Readings from a machine that has six states. In one reading of a hundred, one sensor is wild."""
    rng = np.random.default_rng(7)
    states = rng.choice(K, _ROWS, p=[0.3, 0.22, 0.18, 0.14, 0.1, 0.06])
    values = np.array(_STATES)[states] + rng.normal(0, 3.5, (_ROWS, len(_COLUMNS)))
    wild = rng.choice(_ROWS, _ROWS // 100, replace=False)
    values[wild, rng.integers(len(_COLUMNS), size=len(wild))] += 45 + rng.lognormal(3.5, 1.3, len(wild))
    lines = (f"r{row:05}," + ",".join(f"{value:.2f}" for value in values[row]) for row in range(_ROWS))
    return "\n".join([",".join([ID, *_COLUMNS]), *lines, ""]).encode()
