"""A table with a row for each record and named columns of numbers, such as tags or correlations."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from yearclass.assessment.stock.tables import GivenTable, source
from yearclass.runtime.errors import InputError


class Records:
    """Checks such a table, and holds it as `table`. A table from a file is indexed by its lines there."""

    def __init__(
        self,
        given: GivenTable,
        what: str,
        columns: Sequence[str],
        whole: Sequence[str] = (),
        defaults: Mapping[str, float] | None = None,
    ) -> None:
        """The columns in `whole` hold whole numbers, and those in `defaults` may be absent."""
        self.place = source(given, what)
        if not isinstance(given, pd.DataFrame) or given.empty:
            raise InputError(f"{self.place}: expected a table with the columns {', '.join(columns)}")
        self.table = given.assign(**{key: x for key, x in (defaults or {}).items() if key not in given})
        for name in columns:
            if list(self.table.columns).count(name) != 1:
                raise InputError(
                    f"{self.place}: it needs one column '{name}', but has "
                    f"{', '.join(map(str, given.columns)):.200}; name its columns {', '.join(columns)}"
                )
        self.table = self.table[list(columns)]
        numbers = self.table.apply(pd.to_numeric, errors="coerce").astype(float)
        for name in columns:
            self.refuse(~np.isfinite(numbers[name]), name, "give a number")
        for name in whole:
            self.refuse((numbers[name] % 1 != 0) | (numbers[name].abs() > 1e9), name, "give a whole number")
        self.table = numbers.astype(dict.fromkeys(whole, int))
        self.table.attrs = {"source": given.attrs.get("source"), "notes": given.attrs.get("notes", [])}

    def refuse(self, wrong: pd.Series, column: str, remedy: str) -> None:
        """Raise an error about the first row that is `wrong`, if any is."""
        if wrong.any():
            at, others = int(wrong.to_numpy().argmax()), int(wrong.sum()) - 1
            row = f"line {self.table.index[at]}" if self.table.index.name == "line" else f"row {at + 1}"
            value = self.table[column].iloc[at]
            shown = f"{value:g}" if isinstance(value, float) else f"{value!s:.40}" or "empty"
            more = f" (and {others} more like it)" if others else ""
            raise InputError(f"{self.place}, {row}{more}: {column} is {shown}; {remedy}")
