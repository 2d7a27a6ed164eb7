"""What an evaluation's plots state must show in their pixels."""

import io

import pytest

from aadstream.report.evaluation_report import _curves, _electrodes


def drawn(plot, places, **changes):
    point = {"mean": 0.7, "interval": (0.65, 0.75), "chance": 0.55} | changes
    points = [point | {"window_s": place, "electrodes": place} for place in places]
    result = {"decoder": "csp", "split": "trial", "leaky": False, "window_s": 1, "curve": points, "points": points}
    figure, pixels = plot([result]), io.BytesIO()
    figure.axes[0].set_ylim(0.4, 1)
    figure.savefig(pixels, format="raw")
    return pixels.getvalue()


@pytest.mark.parametrize("places", [[2], [2, 4]])
@pytest.mark.parametrize(
    ("plot", "change"),
    [(_curves, {"chance": 0.6}), (_curves, {"interval": (0.6, 0.8)}), (_electrodes, {"interval": (0.6, 0.8)})],
)
def test_thresholds_and_intervals_show_for_one_point_too(plot, change, places):
    assert len({drawn(plot, places), drawn(plot, places), drawn(plot, places, **change)}) == 2
