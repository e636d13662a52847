import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat, savemat

import retinazoo
from retinazoo import RetinazooError
from retinazoo.readers.spectra.spectra_files import SpectraFormat, read_curves
from tests import small

WAVELENGTHS = np.arange(400.0, 701, 50)
VALUES = np.random.default_rng(0).random((7, 2)).round(4) * [1, 2000]
ROWS = [["Wavelength", "rosé", "fern leaf"], *np.column_stack([WAVELENGTHS, VALUES]).tolist()]


def text(rows=ROWS, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


FORMS = {
    "clean": text().encode(),
    "marked": text(end="\r\n").encode("utf-8-sig"),
    "utf16": text(delimiter="\t").encode("utf-16"),
    "utf16 unmarked": text().encode("utf-16-be"),
    "legacy": text(end="\r").encode("cp1252"),
    "decimal commas": text(delimiter=";").replace(".", ",").encode(),
    "quoted commas": text([[f'"{x}"'.replace(".", ",") for x in row] for row in ROWS]).encode(),
    "thousands": text([ROWS[0], *[[f"{x:,}" for x in row] for row in ROWS[1:]]], "\t").encode(),
    "titles": ("Survey 2024,,\n\n" + text(end=",\n,,,\n") + "End of 7 rows\n").encode(),
    "units": text([ROWS[0], ["", "", ""], *ROWS[1:]])
    .upper()
    .replace("WAVELENGTH", "# WL (NM)")
    .encode(),
    "descending": text([ROWS[0], *ROWS[:0:-1]]).encode(),
    "micrometres": text([ROWS[0], *[[row[0] / 1000, *row[1:]] for row in ROWS[1:]]]).encode(),
    "by row": text(zip(*ROWS, strict=True)).encode(),
    "by row, named": text(
        zip(*[ROWS[0], *[[f"{r[0]:.0f} nm", *r[1:]] for r in ROWS[1:]]], strict=True)
    ).encode(),
    "wavelength last": text([[*row[1:], row[0]] for row in ROWS]).encode(),
    "numbered": text([[n or "", *row] for n, row in enumerate(ROWS)]).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    curves = read_curves(tmp_path / "t.csv", SpectraFormat())
    assert [name.lower() for name in curves.names] == ROWS[0][1:]
    assert curves.wavelengths.tolist() == WAVELENGTHS.tolist()
    assert curves.values == pytest.approx(VALUES)


def test_workbooks_and_array_files(tmp_path):
    book = openpyxl.Workbook()
    for row in [["A title"], [], *ROWS]:
        book.active.append(row)
    book.save("t.xlsx")
    savemat("t.mat", {"s": {"wavelength": WAVELENGTHS, "values": VALUES.T}})
    np.save("t.npy", np.vstack([VALUES.T, WAVELENGTHS]))
    for name in "t.xlsx", "t.mat", "t.npy":
        assert read_curves(tmp_path / name, SpectraFormat()).values == pytest.approx(VALUES)
    book.copy_worksheet(book.active).title = "second"
    book.save("t.xlsx")
    with pytest.raises(RetinazooError, match=r"Sheet, second\. Choose one with data\.sheet"):
        read_curves(tmp_path / "t.xlsx", SpectraFormat())
    assert read_curves(tmp_path / "t.xlsx", SpectraFormat(sheet="second")).values == pytest.approx(
        VALUES
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no table of numbers"),
        (b"\x89PNG\0\0\0\1" + b"x" * 300, "not a text table"),
        (text().replace("500.0,", "500.0,oops").encode(), "line 4 holds 'oops"),
        (text().replace("500.0", "450.0").encode(), "450 nm occurs 2 times"),
        (text([row[1:] for row in ROWS]).encode(), "looks like wavelengths"),
        (b"400\t1,234\n450\t2,345\n500\t1,000\n550\t1,100\n", "decimals or thousands"),
        (text([[w + 260, 1] for w in WAVELENGTHS]).encode(), "t.csv from 660 to 960 nm"),
        (text().encode(), "data.components asks for 3"),
    ],
)
def test_bad_tables_are_explained(tmp_path, content, words):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(RetinazooError, match=words):
        retinazoo.load_data("spectra", path="t.csv")


def test_blanks_are_bridged_within_a_curve_and_narrow_the_range_at_its_ends(tmp_path):
    (tmp_path / "t.csv").write_text("400,,1\n450,1,2\n500,NA,3\n550,3,4\n600,4,5\n650,5,\n")
    data = retinazoo.load_data("spectra", path="t.csv", target="curves", step=50)
    assert data.targets.values.T.tolist() == [[1, 2, 3, 4], [2, 3, 4, 5]]
    assert "from 450 to 600 nm" in data.warnings[0]


@pytest.mark.parametrize(
    ("name", "rows", "first", "last"),
    [
        ("CRAIC_export.txt", 3761, (280.11, 13.3999), (949.93, 169.6574)),
        ("OO_comma.txt", 2048, (178.23, 401.471), (884.34, 25.222)),
        ("OOusb4000.txt", 3648, (178.65, 0), (888.37, -12.792)),
        ("OceanView.txt", 2389, (187.92, 18.995), (2116.5, 4.6991)),
        ("avantes_export.ttt", 401, (300, 3.1487), (700, 31.4912)),
        ("spec.csv", 1994, (299.99, 10.013), (700.03, 15.408)),
    ],
)
def test_spectrometer_exports(real_data, name, rows, first, last):
    curves = read_curves(real_data("spectra") / "exports" / name, SpectraFormat())
    table = np.column_stack([curves.wavelengths, curves.values])
    assert (table.shape, tuple(table[0]), tuple(table[-1])) == ((rows, 2), first, last)


def test_real_spectra_and_opsins_are_read_whole_and_fitted(real_data):
    folder = real_data("spectra")
    flowers = read_curves(folder / "flowers.csv", SpectraFormat())
    assert (
        flowers.values == np.loadtxt(folder / "flowers.csv", delimiter=",", skiprows=1)[:, 1:]
    ).all()
    daylight = read_curves(
        folder / "granada_daylight.mat", SpectraFormat(wavelengths=[300, 1100, 5])
    )
    assert (daylight.values == loadmat(folder / "granada_daylight.mat")["final"]).all()
    assert len(retinazoo.load_data("spectra", path=folder / "exports").habitat.spectra.names) == 6
    human = retinazoo.load_data(
        "spectra", path=folder / "flowers.csv", opsins_path=folder / "linss2_10e_1.csv"
    )
    run = small.train("outer_retina", human, **{"model.cones": ["L", "M", "S"]})
    table = np.genfromtxt(folder / "linss2_10e_1.csv", delimiter=",")
    assert run.model.peaks.tolist() == table[np.nanargmax(table[:, 1:], axis=0), 0].tolist()
    assert run.metrics["spectra/captured_variance"] <= run.metrics["spectra/explained_variance"]
