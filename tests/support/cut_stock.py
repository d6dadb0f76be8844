"""Stocks whose series end early."""


def cut(stock, catch, survey):
    """With the catch and the surveys blank after these years. The stock keeps its years, and so its shape."""

    def until(table, year):
        return None if table is None else table.loc[:year].reindex(stock.years)

    parts = ("numbers", "lower", "upper", "total", "total_sd")
    fleets = {
        name: fleet.update(**{part: until(getattr(fleet, part), catch) for part in parts})
        for name, fleet in stock.fleets.items()
    }
    surveys = {name: one.update(index=until(one.index, survey)) for name, one in stock.surveys.items()}
    return stock.update(fleets=fleets, surveys=surveys, last_year=int(stock.years[-1]))
