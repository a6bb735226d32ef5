"""Fill Numba's cache by running one small analysis of each kind. The image's build calls this.

Numba compiles a kernel for the types that it is called with, so only real work compiles the right
ones. `make test-image` fails if a kernel is left out: add an analysis here that uses it.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import omicsmed

# What each analysis changes in the demo's study.
VARIANTS = [
    {"cpg_test": "cox", "influence": "linear", "transform": "z-score"},
    {"factors": "auto", "time_scale": "linear", "train_sizes": [0.8, 0.5]},
    {"exposure_per": 1, "exposed": [], "unexposed": []},
    {"outcome": "OS=1"},
    {"outcome": "OS.time", "covariates": []},
]


def main(folder: Path) -> None:
    """Run the demo, which finds mediators and so goes through every step, and then its variants."""
    demo = ["omicsmed", "demo", "--cpgs", "1000", "--out", folder, "--no-progress"]
    subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
    (study,) = folder.glob("synthetic-data/*.toml")
    warnings.simplefilter("ignore", omicsmed.AnalysisWarning)
    for number, settings in enumerate(VARIANTS):
        omicsmed.run(study, out=folder / f"variant-{number}", orderings=5, **settings)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
