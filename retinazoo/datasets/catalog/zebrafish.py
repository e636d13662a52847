"""Zebrafish opsins, the targets of Ramirez & Dickman 2022, and cone tuning measured in vivo."""

from dataclasses import dataclass, replace

import numpy as np

from retinazoo.data.provenance import Provenance
from retinazoo.data.spectra import Curves, Spectra, Step, Tuning
from retinazoo.datasets.downloads import CatalogEntry, fetch
from retinazoo.readers.tables.spreadsheets import read_table

RAMIREZ = CatalogEntry(
    folder="zebrafish/ramirez",
    url="https://raw.githubusercontent.com/luframirezoc/Chromatic_coding/"
    "c0c7da9c3d679e448015b8f7e36b086785ec55fb/Data",
    checksums={
        "Opsins_fit.txt": "8df22cc5180cb0f0f1762ef29198cf0b0bd8de842776eae042d7b32e9b6c0501",
        "PC_hyperspectral_1.txt": (
            "ba2fc3f8cf09c83ace0f5071dfe5554a9f4099696828db2ae106f6d8c153460b"
        ),
        "PC_hyperspectral_2.txt": (
            "45b0bc5c1ab9a98831c68016eb6e4055d99d818a0463186743245f0e740b82ce"
        ),
        "PC_hyperspectral_3.txt": (
            "7ad086bd514afbd90dfba644dd5c4a1bc07cdc2d8162d5a1cbec331cb9fe5bd6"
        ),
    },
)
_CONES = {
    "R": "fea2e6ec54ff30c16e52bb57bf9bc6be9513067084dc94ce1d0292e86810f57b",
    "G": "a9ee2951f7e4584cc62df6e1ddd45ce7d47e645c78e24328f8e020da7d21af2b",
    "B": "1028b6d13b471c52420a71ca3748176c7ae6cbeac44d977b866c4c026406d622",
    "UV": "edf20bec51aa352b0f5afdbfdb5cbfed14083a244e67eb8ec0aca7b5760019a9",
}
YOSHIMATSU = CatalogEntry(
    folder="zebrafish/yoshimatsu",
    url="https://raw.githubusercontent.com/berenslab/cone_colour_tuning/"
    "a5e53bf8de4f59543a74051774774d6b1f64ab35/data/all_cone_recordings/csvs",
    checksums={
        "LED wavelength.csv": "c379e0cc0232c2c93c2b598cdeed555f82a211c65351c7423f056fbf0d48a21f",
        **{f"{cone[0]}-Cone recordings - control_merged.csv": x for cone, x in _CONES.items()},
    },
)
_CREDIT = (
    "Ramirez & Dickman 2022, eNeuro, doi:10.1523/ENEURO.0397-22.2022; recordings by T. Yoshimatsu, "
    "Baden lab (Yoshimatsu et al. 2021, Sci Adv 7:eabj6815; GPL-3)"
)


@dataclass(frozen=True)
class Zebrafish:
    """`zebrafish`, or `zebrafish_in_vivo`."""

    name: str
    step: Step | None

    def load(self) -> Spectra:
        folder, tuning = fetch(RAMIREZ), _tuning()
        table, *components = (np.loadtxt(folder / name) for name in RAMIREZ.checksums)
        opsins = Curves(list(_CONES), table[4], table[:4].T)
        loadings = np.stack([component[1] for component in components], axis=1)
        targets = Curves(["PC1", "PC2", "PC3"], components[0][0], loadings)
        if self.name == "zebrafish_in_vivo":
            # The file calls its range 350 to 650 nm, and was measured over that of the recordings.
            targets = tuning.mean
            opsins = replace(opsins, wavelengths=np.linspace(*targets.span, len(table[4])))
        if self.step:
            targets = targets.at(np.arange(targets.span[0], targets.span[1] + 1e-6, self.step))
        return Spectra(targets, Provenance(self.name, _CREDIT), opsins, tuning)


def _tuning() -> Tuning:
    folder = fetch(YOSHIMATSU)
    leds, *cones = (read_table(folder / name) for name in YOSHIMATSU.checksums)
    wavelengths = leds.numbers(1)
    order = np.argsort(wavelengths)
    responses = [np.stack([table.numbers(led) for led in order]) for table in cones]
    mean, deviation = (
        Curves(
            list(_CONES), wavelengths[order], np.stack([f(x, axis=1) for x in responses], axis=1)
        )
        for f in (np.mean, np.std)
    )
    return Tuning(mean, deviation)
