"""Fill Numba's cache by running one small analysis of each kind. The image's build calls this.

Numba compiles a kernel for the types that it is called with, so only real work compiles the right
ones. `make test-image` fails if a kernel is left out: add an analysis here that uses it.
"""

import subprocess
import tempfile
import tomllib
import warnings
from pathlib import Path

import omicsmed

# Each analysis takes the demo's files and exposure, and these settings.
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
    (path,) = folder.glob("synthetic-data/*.toml")
    study = tomllib.loads(path.read_text())
    shared = {name: path.with_name(study[name]) for name in ("methylation", "clinical")}
    shared |= {name: study[name] for name in ("exposure", "exposed", "unexposed", "covariates")}
    warnings.simplefilter("ignore", omicsmed.AnalysisWarning)
    for number, settings in enumerate(VARIANTS):
        omicsmed.run(out=folder / f"variant-{number}", orderings=5, **(shared | settings))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
