"""The report as a reader's browser shows it."""

import csv

import numpy as np
import pytest

from retinazoo import Block, Recording
from retinazoo.results import Results
from tests import small
from tests.browser import drive
from tests.models.spiking.report import made_up

HOSTILE = "</script><img src=x onerror=x()><!--"


def table(folder, name):
    with (folder.tables / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_table_sorts_and_a_cell_opens_to_its_own_values(tmp_path, monkeypatch):
    arrays = small.recording((2, 2), cells=12)
    arrays["spikes"][:, :, 3] = 0
    ids = [f"unit {n}" for n in range(12)]
    ids[5], ids[7] = "=1+1", HOSTILE
    data = Recording.from_arrays(**arrays, cell_ids=ids)
    fields, _ = made_up.fields([12])
    made_up.plant(monkeypatch, fields)
    model = made_up.unfitted("glm", data)
    folder = made_up.write_report(tmp_path / "run", model.evaluate(data, 0))
    seen = drive(
        folder.report,
        """
        const order = () => all("[data-name=cells] button.open").map((x) => x.textContent);
        const title = () => document.getElementById("page-title").textContent;
        named("[data-name=cells] th button", "psth_r").click();
        seen.ascending = order();
        named("[data-name=cells] th button", "psth_r").click();
        seen.descending = order();
        all("[data-name=cells] tr[data-row='7'] button")[0].click();
        seen.open = document.querySelector("dialog").open;
        seen.title = title();
        seen.field = readMark("Receptive field", "Weight");
        seen.outline = readMark("Receptive field", "Gaussian fit, 1 SD");
        seen.course = readMark("Time course", "");
        seen.nonlinearity = readMark("Nonlinearity", "Data");
        seen.raster = readMark("Rasters", "Data");
        seen.rate = readMark("Firing rate", "Data");
        seen.history = readMark("Spike history", "");
        all(".links button")[0].click();
        seen.neighbour = title();
        all("[data-name=cells] tbody tr")[0].click();
        seen.walk = [];
        for (const _ of order()) {
          seen.walk.push(title());
          document.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight" }));
        }
        named("dialog button", "Close").click();
        await pause();
        seen.focus = document.activeElement.textContent;
        """,
    )
    scores = [float(row["psth_r"] or "nan") for row in table(folder, "cells")]
    ranked = [ids[cell] for cell in np.argsort(scores)[:-1]]
    assert seen["ascending"] == [*ranked, "unit 3"]
    assert seen["descending"] == [*ranked[::-1], "unit 3"]
    assert seen["walk"] == [f"Cell {name}" for name in seen["descending"]]
    assert (seen["open"], seen["title"], seen["focus"]) == (True, f"Cell {HOSTILE}", "unit 3")
    assert table(folder, "cells")[5]["cell"] == "'=1+1"

    x, y, red, green, blue = np.transpose(seen["field"])
    rows, columns = np.indices((30, 30)).reshape(2, -1) + fields.corners[7][:, None]
    assert np.allclose([x, y], [columns, rows])
    shades = np.sign(red - blue) * (255 - green)
    assert np.corrcoef(shades, fields.maps[7].ravel())[0, 1] > 0.99
    radii = np.linalg.norm(np.array(seen["outline"]) - fields.centres[7, ::-1], axis=1)
    assert np.allclose(radii, fields.sizes[7], atol=0.01)
    course = np.column_stack([1000 * fields.lags, fields.time_courses[7]])
    assert np.allclose(seen["course"], course, atol=0.003)
    gains = np.exp(model.coupling_filters[7, 7])
    assert np.allclose(np.array(seen["history"])[:, 1], gains, atol=1e-4)
    nearest = np.argsort(np.linalg.norm(fields.centres - fields.centres[7], axis=1))[1]
    assert seen["neighbour"] == f"Cell {ids[nearest]}"

    start = model.split(data).test.start
    bins = (2000 - start) // 3 * 3
    spikes = arrays["spikes"][:, start : start + bins, 7]
    trials, times = np.nonzero(spikes)
    x, y = np.transpose(seen["raster"])
    assert np.allclose(x, (start + times + 0.5) * 0.005)
    assert np.unique(y.round(3), return_inverse=True)[1].tolist() == trials.tolist()
    rates = spikes.mean(axis=0).reshape(-1, 3).mean(axis=1) / 0.005
    assert np.allclose(np.array(seen["rate"])[:, 1], rates, atol=0.01)
    movie = model.movie(data.blocks["repeats"].stimulus)
    drives = model.drive(movie, 0, start, start + bins)[:, 7].reshape(-1, 3).mean(axis=1)
    lowest = drives <= np.quantile(drives, 1 / len(seen["nonlinearity"]))
    expected = [drives[lowest].mean(), rates[lowest].mean()]
    assert seen["nonlinearity"][0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("steps", "problem"),
    [("setTimeout(() => absent());", "error"), ("new Image().src = 'absent.png';", "request")],
)
def test_the_driver_notices_errors_and_requests(tmp_path, steps, problem):
    folder = made_up.write_report(tmp_path / "run", Results())
    with pytest.raises(AssertionError, match=f"'{problem}: "):
        drive(folder.report, steps)


@pytest.mark.slow
def test_five_hundred_cells_fit_in_twenty_megabytes(tmp_path, monkeypatch):
    data = made_up.large_recording(500)
    fields, truth = made_up.fields([200, 60, 140, 100], unclear=20)
    made_up.plant(monkeypatch, fields)
    folder = made_up.write_report(tmp_path / "run", made_up.unfitted("glm", data).evaluate(data, 0))
    assert folder.report.stat().st_size < 20e6
    assert np.mean([row["type"] for row in table(folder, "cells")] == truth) > 0.98
    assert len(table(folder, "pairs")) == 500 * 499 // 2
    assert all(
        float(x["regularity"]) > float(x["regularity_random_95"]) for x in table(folder, "types")
    )
    seen = drive(
        folder.report,
        """
        seen.rows = ["cells", "pairs"].map((x) => all(`[data-name=${x}] tbody tr`).length);
        named("button.open", "499").click();
        seen.course = readMark("Time course", "");
        """,
    )
    assert seen["rows"] == [500, 100]
    assert np.allclose(np.array(seen["course"])[:, 1], fields.time_courses[499], atol=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "cells", "trials", "segment", "panels"),
    [
        ((), 1, 12, None, ["Time course", "Nonlinearity", "Rasters", "Firing rate"]),
        ((5,), 2, 1, None, ["Receptive field", "Time course", "Neighbours"]),
        ((3, 3), 6, 4, 40, ["Receptive field", "Rasters"]),
    ],
)
def test_small_and_odd_recordings_open_every_cell(shape, cells, trials, segment, panels):
    arrays = small.recording(shape, cells, trials, frames=2000)
    if cells > 2:
        arrays["spikes"][:, :, -1] = 0
    data = Recording.from_arrays(**arrays)
    next(iter(data.blocks.values())).segment = segment
    run = small.train("lnp", data, figures=True)
    seen = drive(
        run.report,
        """
        seen.pages = all("[data-name=cells] tbody tr").map((row) => {
          row.click();
          if (/nan|undefined/i.test(document.querySelector("dialog").innerHTML)) throw Error("NaN");
          return all("figure h3").map((x) => x.textContent);
        });
        seen.text = document.querySelector(".verdict").textContent;
        """,
    )
    assert len(seen["pages"]) == cells
    assert set(panels) <= set(seen["pages"][0])
    assert ("Receptive field" in seen["pages"][0]) == bool(shape)
    assert f"{run.metrics['test/psth_r']:.2f}" in seen["text"]
    assert ("wrong presentation" in seen["text"]) == bool(segment)
    assert ("single trials" in seen["text"]) == (trials == 1)


def test_images_flashed_once_each_with_positions_and_no_clear_field(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    block = Block(rng.poisson(0.3, (30, 200, 4)), rng.standard_normal((30, 50, 2, 2)), 0.02)
    data = Recording({"train": block}, 0.005, positions=[[0, 0], [0, 30], [0, 100], [400, 0]])
    made_up.plant(monkeypatch, made_up.fields([4], unclear=4)[0])
    folder = made_up.write_report(tmp_path / "run", made_up.unfitted("glm", data).evaluate(data, 0))
    assert {row["type"] for row in table(folder, "cells")} == {"unclear"}
    assert not (folder.figures / "cell_types.png").exists()
    assert len(table(folder, "residual_pairs")) == 6
    seen = drive(
        folder.report,
        """
        named("button.open", "0").click();
        seen.place = readMark("Neighbours", "Cell 2");
        seen.links = all(".links button").map((x) => x.textContent);
        """,
    )
    assert np.allclose(seen["place"], [[0, 100]], atol=0.01)
    assert seen["links"] == ["1 (unclear, 30 µm)", "2 (unclear, 100 µm)", "3 (unclear, 400 µm)"]
