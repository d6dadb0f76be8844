"""One small table as several kinds of CSV file, and a way to spoil a line of a file."""

from pathlib import Path

import numpy as np
import pandas as pd

CLEAN = pd.DataFrame(
    [[1.5, 1234.25, np.nan], [0.125, 2, 30]],
    pd.Index([2001, 2002], name="year"),
    pd.Index([1, 2, 10], name="age"),
)
WIDE = "year,1,2,10\n2001,1.5,1234.25,NA\n2002,0.125,2,30\n"
FRENCH = (
    "Captures à l'âge\n\nAnnée;Âge 1;Âge 2;Âge 10+\n2001;1,5;1\u202f234,25;-\n2002;0,125;2;30\nSource: "
    "simulée\n"
)
TIDY = "Age,YEAR,fleet,n\n" + "".join(
    f"{age}{'+' * (age == 10)},{year},net,{'' if np.isnan(number) else number}\n"
    for age, by_year in CLEAN.items()
    for year, number in by_year.items()
)


def edit(name, number, text):
    lines = Path(name).read_text(encoding="utf-8").split("\n")
    lines[number - 1] = text
    Path(name).write_text("\n".join(lines), encoding="utf-8")
