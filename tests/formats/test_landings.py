"""The split of a catch into landings and discards, from each layout of files."""

import numpy as np
import pandas as pd
import pytest
from folder_example import lowestoft, miniature, said

import yearclass as yc
from yearclass.assessment.stock.arrays import stock_biology
from yearclass.formats import starter_file

YEARS, AGES = pd.Index(range(2001, 2007), name="Year"), pd.Index([1, 2, 3, 4])


def table(rows):
    return pd.DataFrame(np.broadcast_to(rows, (6, 4)), YEARS, AGES).astype(float)


LANDINGS = table(np.outer([1, 2, 1, 3, 2, 1], [10, 60, 40, 20]))
DISCARDS = table(np.outer([2, 1, 3, 1, 1, 2], [45, 20, 5, 0]))
LANDED_WEIGHT, DISCARDED_WEIGHT = table([0.4, 0.9, 1.8, 3.0]), table([0.2, 0.5, 1.0, 0])
CATCH = LANDINGS + DISCARDS
CATCH_WEIGHT = (LANDINGS * LANDED_WEIGHT + DISCARDS * DISCARDED_WEIGHT) / CATCH


def stock_with(ages=None, **fleet):
    fleets = {"trawl": yc.Fleet(numbers=CATCH, weight=CATCH_WEIGHT, **fleet)}
    biology = {"natural_mortality": 0.2, "maturity": 1, "weight": CATCH_WEIGHT}
    return yc.Stock(fleets=fleets, surveys={}, ages=ages, **biology)


def assert_split(stock):
    """The catch, the landed fraction and the landing weight must give back the tonnes landed."""
    biology, numbers = stock_biology(stock), next(iter(stock.fleets.values())).numbers.to_numpy()
    landed = numbers * biology.landed_fraction[:, 0]
    np.testing.assert_allclose(landed.sum(axis=1), LANDINGS.sum(axis=1))
    tonnes = (landed * biology.landing_weight[:, 0]).sum(axis=1)
    np.testing.assert_allclose(tonnes, (LANDINGS * LANDED_WEIGHT).sum(axis=1))


@pytest.mark.parametrize("ages", [None, "1-3"])
@pytest.mark.parametrize("weight", [{"landing_weight": LANDED_WEIGHT}, {"discard_weight": DISCARDED_WEIGHT}])
def test_the_landed_tonnes_survive_a_plus_group_and_either_weight(ages, weight):
    assert_split(stock_with(ages, landed_fraction=LANDINGS / CATCH, **weight))


def test_gaps_are_filled_with_a_note():
    fraction = (LANDINGS / CATCH).drop(2003)
    fraction.loc[2005, 2] = np.nan
    stock = stock_with(landed_fraction=fraction, discard_weight=DISCARDED_WEIGHT[[1, 2]])
    filled = stock.fleets["trawl"].landed_fraction
    assert filled.loc[2003].tolist() == fraction.loc[2002].tolist() and filled.loc[2005, 2] == 1
    assert said(stock.notes, "2003 takes the values") and said(stock.notes, "2005, all fish count as landed")


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({"landed_fraction": 80}, "landed fraction of trawl"),
        ({"landing_weight": 1}, "no landed_fraction"),
        ({"landed_fraction": table(0.5)[[1, 2]]}, "give it for the years and ages of the catch"),
    ],
)
def test_a_bad_split_is_refused(fleet, message):
    with pytest.raises(yc.InputError, match=message):
        stock_with(**fleet)


def taf(tmp_path, **tables):
    folder = miniature("taf-names", tmp_path)
    years = pd.read_csv(folder / "catage.csv").Year
    for name in ("catage", "wcatch"):
        (folder / f"{name}.csv").unlink()
    for name, values in tables.items():
        values.set_axis(years).to_csv(folder / f"{name}.csv")
    return folder


PARTS = {"latage": LANDINGS, "datage": DISCARDS[[1, 2, 3]]}
PARTS |= {"wlandings": LANDED_WEIGHT, "wdiscards": DISCARDED_WEIGHT[[1, 2, 3]]}
WHOLE = {"catage": CATCH, "wcatch": CATCH_WEIGHT}


@pytest.mark.parametrize(
    "tables", [PARTS, PARTS | WHOLE, WHOLE | {"latage": LANDINGS, "wlandings": LANDED_WEIGHT}]
)
def test_taf_tables_give_the_split_and_init_writes_it(tmp_path, tables):
    folder = taf(tmp_path, **tables)
    assert_split(yc.read_assessment(folder).stock)
    starter_file.write(folder, tmp_path / "elsewhere" / "assessment.toml")
    assert_split(yc.read_assessment(tmp_path / "elsewhere" / "assessment.toml").stock)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"latage": 1000 * LANDINGS}, "more fish than"),
        ({"latage": LANDINGS[[1, 2, 3]]}, "runs to age 4"),
        ({"latage": LANDINGS, "wlandings": -LANDED_WEIGHT}, "below 0"),
    ],
)
def test_tables_that_cannot_split_the_catch_only_get_a_warning(tmp_path, tables, reason):
    stock = yc.read_assessment(taf(tmp_path, **WHOLE | tables)).stock
    assert stock.fleets["fishery"].landed_fraction is None and said(stock.doubts, "not split", reason)


def dated(values, path):
    return values.set_axis(yc.read_lowestoft(path).index)


def test_a_vpa_suite_gives_the_split(tmp_path):
    folder = miniature("vpa-index", tmp_path)
    files = {"canum": (LANDINGS, 2), "weca": (LANDED_WEIGHT, 3)}
    for name, (values, code) in (files | {"dinum": (DISCARDS, 22), "wedi": (DISCARDED_WEIGHT, 23)}).items():
        lowestoft(folder / f"{name}.txt", dated(values, folder / "west.txt"), code)
    (folder / "index.txt").write_text((folder / "index.txt").read_text().rstrip() + "\ndinum.txt\nwedi.txt\n")
    assert_split(yc.read_assessment(folder).stock)


def test_a_sam_folder_gives_the_split(tmp_path):
    folder = miniature("prefixed-sam", tmp_path)
    files = {
        "cn": CATCH,
        "cw": CATCH_WEIGHT,
        "lf": LANDINGS / CATCH,
        "lw": LANDED_WEIGHT,
        "dw": DISCARDED_WEIGHT,
    }
    for name, values in files.items():
        lowestoft(folder / f"HAKE_{name}.dat", dated(values, folder / "HAKE_sw.dat"), 2 + name.endswith("w"))
    assert_split(yc.read_assessment(folder).stock)
    lowestoft(folder / "HAKE_lf.dat", dated(100 * files["lf"], folder / "HAKE_sw.dat"), 2)
    stock = yc.read_assessment(folder).stock
    assert stock_biology(stock).landed_fraction is None and said(stock.doubts, "not split", "HAKE_lf.dat")


def test_the_split_is_saved_with_a_fit(split_fit, tmp_path):
    split_fit.save(tmp_path, report=False)
    before, after = (stock_biology(fit.stock) for fit in (split_fit, yc.load(tmp_path)))
    np.testing.assert_array_equal(after.landed_fraction, before.landed_fraction)
    np.testing.assert_array_equal(after.landing_weight, before.landing_weight)
