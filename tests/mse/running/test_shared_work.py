"""Workers and kept fits spare time, and change no result."""

import shutil

import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from small_study import ABOVE, METRICS, RANGES, SIZE, STICK, om_of

import yearclass as yc
from yearclass.assessment.fit import Fit
from yearclass.mse.running import jobs
from yearclass.runtime import cluster
from yearclass.storage import interim_fits


@pytest.fixture(scope="module")
def client():
    with Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as joined:
        yield joined


@pytest.fixture
def sent(monkeypatch):
    """The number of jobs in each batch that goes to the cluster."""
    counts, each = [], cluster.Connection.each
    monkeypatch.setattr(
        cluster.Connection,
        "each",
        lambda self, work, *more: counts.append(len(work)) or each(self, work, *more),
    )
    return counts


def test_tuning_on_workers_finds_the_same_value(client, sent):
    options = SIZE | {
        "parameters": {"stick": {"rule.rate": RANGES["rule.rate"]}},
        "targets": {"even": ABOVE | {"at_least": 0.5}},
    }
    here, there = (
        yc.tune(om_of(), {"stick": STICK}, METRICS, **options, **where)
        for where in ({}, {"scheduler": client})
    )
    assert len(sent) > 2
    assert here.data.attrs["tuning"] == there.data.attrs["tuning"]


def test_a_self_test_on_workers_is_the_same(example_fit, client, sent):
    here, there = (
        yc.diagnose(example_fit, only="self_test", simulations=2, **where)
        for where in ({}, {"scheduler": client})
    )
    assert sent == [2]
    pd.testing.assert_frame_equal(here.self_test_series, there.self_test_series)


def test_a_resumed_run_repeats_neither_fits_nor_chunks_until_the_data_change(tmp_path, monkeypatch):
    path = shutil.copytree(yc.example().parent, tmp_path / "stock") / "mse.toml"
    options = {"replicates": 20, "procedure": "closed", "checkpoints": tmp_path / "chunks"}
    first = yc.read_study(path).run(**options)
    monkeypatch.setattr(Fit, "of", lambda *_: pytest.fail("fitted again"))
    monkeypatch.setattr(jobs, "simulate", lambda *_: pytest.fail("simulated again"))
    xr.testing.assert_equal(yc.read_study(path).run(**options).data, first.data)
    weights = path.parent / "sw.dat"
    weights.write_text(weights.read_text().rstrip() + "1\n")
    with pytest.raises(pytest.fail.Exception, match="fitted again"):
        yc.read_study(path).run(**options)


def test_a_kept_posterior_is_whole_and_a_damaged_one_is_made_again(example_posterior, tmp_path):
    interim_fits.kept(path := tmp_path / "kept.nc", lambda: example_posterior)
    pd.testing.assert_frame_equal(interim_fits.kept(path, pytest.fail).summary(), example_posterior.summary())
    path.write_bytes(path.read_bytes()[:1000])
    assert interim_fits.kept(path, lambda: example_posterior) is example_posterior
