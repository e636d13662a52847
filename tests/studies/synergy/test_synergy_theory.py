import pytest

import retinazoo


def test_the_analysis_draws_them():
    run = retinazoo.evaluate(analysis="synergy_theory")
    assert run.metrics["binary/critical"] == pytest.approx(0.20752, abs=1e-5)
    assert len(list((run.path / "figures").glob("*.png"))) == 4
