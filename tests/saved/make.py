"""Save one small result of each kind, from simulated data, in the present format. Run it once a version."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import yearclass as yc
from yearclass.storage import netcdf

HERE = Path(__file__).parent
FOLDER = HERE / str(netcdf.FORMAT_VERSION)


def keep(kind, result):
    """Gives the sum of each column of each of its tables."""
    with tempfile.TemporaryDirectory() as aside:
        (file,) = result.save(aside, report=False).glob("*.nc")
        shutil.copy(file, FOLDER / f"{kind}.nc")
        tables = {
            path.name: pd.read_csv(path).select_dtypes("number") for path in sorted(Path(aside).glob("*.csv"))
        }
    return {name: table.sum().to_dict() for name, table in tables.items()}


if __name__ == "__main__":
    if (FOLDER / "fit.nc").exists():
        sys.exit(f"{FOLDER} stands for what users have saved; raise the format version")
    sys.path.append(str(HERE.parent))
    import simulated_reduction

    fit = yc.fit(*yc.read_assessment(yc.example()), starts=2)
    sums = {"fit": keep("fit", fit)}
    study = yc.read_study(FOLDER / "study.toml")
    results = {
        "penalised": yc.fit(simulated_reduction.stock()[0], yc.CatchAtAge(**simulated_reduction.MODEL)),
        "posterior": yc.sample(fit, chains=2, warmup=100, draws=10),
        "mse": study.run(),
        "areas": yc.sum_areas({name: study.run(area=name) for name in ("north", "south")}),
        "tuning": study.tune(),
    }
    sums |= {kind: keep(kind, result) for kind, result in results.items()}
    (FOLDER / "sums.json").write_text(json.dumps(sums, indent=1) + "\n")
