"""The small changes that an assessor makes to a model in a day's work, on North Sea cod."""

import time
from pathlib import Path

import yearclass as yc

GRID = """
[grid]
recruitment = ["random_walk", "beverton_holt", "ricker", "constant", "ar1"]
f_correlation = ["ar1", "none"]
catch_sd = [[1, 2, "3-6"], [1, "2-6"]]
"""


def seconds(folder: Path) -> dict[str, float]:
    """Time the first fit after each change, with its standard errors."""
    stock, model = yc.read_assessment(folder)
    first, last = stock.surveys
    with_one_q = model.surveys | {first: model.surveys[first].update(catchability=[1, 2, "3-5"])}
    one_survey = stock.update(surveys={first: stock.surveys[first]})
    changes = {
        "the recruitment curve": (stock, model.update(recruitment="ricker")),
        "the coupling of q": (stock, model.update(surveys=with_one_q)),
        "the coupling of the catch SDs": (stock, model.update(catch_sd=[1, "2-6"])),
        "the correlation of F": (stock, model.update(f_correlation="equal")),
        "the Fbar ages": (stock, model.update(fbar_ages="2-5")),
        "what is fixed": (stock, model.update(parameters={"sd_survival": {"fixed": 0.1}})),
        "the last year": (stock.update(last_year=int(stock.years[-2])), model),
        f"the surveys, without {last}": (one_survey, model.update(surveys={first: model.surveys[first]})),
    }
    yc.fit(stock, model).timeseries()
    times = {}
    for name, assessment in changes.items():
        start = time.perf_counter()
        yc.fit(*assessment).timeseries()
        times[f"`nscod` after changing {name}"] = time.perf_counter() - start
    return times
