import pytest

from retinazoo.harness.reporting.tensorboard import render
from retinazoo.plotting import panels
from retinazoo.results import Plot


@pytest.mark.parametrize(
    ("scale", "ends", "label"),
    [("log", (1e-3, 50), "0.01"), ("log", (2, 7), "3"), ("symlog", (-200, 200), "100")],
)
def test_a_log_axis_is_labelled_with_plain_numbers(scale, ends, label):
    figure, ((panel,),) = panels(1, 1)
    panel.set(xscale=scale, xlim=ends)
    render(Plot("", "", lambda: figure))
    labels = [text.get_text() for text in panel.get_xticklabels(which="both")]
    assert label in labels and "$" not in "".join(labels)
