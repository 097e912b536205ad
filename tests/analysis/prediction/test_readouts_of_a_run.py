import pandas as pd
import pytest

from analysis.prediction.panel import panels


def test_devices_that_aged_at_different_rates_still_share_their_read_outs():
    rows = [
        (device, rate * stress_hours, 600.0 + stress_hours, stress_hours)
        for device, rate in (("cool", 60.0), ("middle", 74.0), ("warm", 91.0))
        for stress_hours in (0.0, 160.0, 216.0)
    ]
    (lot,) = panels(pd.DataFrame(rows, columns=["device", "hours", "value", "stress_hours"]), "the run")
    assert lot.hours == pytest.approx([0, 75 * 160, 75 * 216])
    assert lot.values.tolist() == [[600, 760, 816]] * 3
