"""The manual's examples and the notebooks run, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import simulated_iscam
from paths import ROOT

import yearclass as yc
from yearclass import cli
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {page: re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8")) for page in PAGES}
R_BLOCKS = [text for kind, text in BLOCKS[ROOT / "docs" / "from-r.md"] if kind == "r"]
STICK = """
[procedures.stick]
estimator = { kind = "index_mean" }
rule = { kind = "hockey_stick", rate = 0.03, lower = 10, upper = 50 }

[search]
procedure = "stick"
grid."rule.rate" = { first = 0.01, last = 0.03, step = 0.01 }
maximise = "median_catch"
limits = "p_above_limit_5y"
"""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_no_block_of_figures_is_empty():
    assert [page.name for page in PAGES if re.search(r"-->\s*<!-- end", page.read_text("utf-8"))] == []


@pytest.fixture(scope="module")
def desk(tmp_path_factory, example_fit):
    """What the pages take for granted: the example, its fit, a study, and a clone's data."""
    folder = shutil.copytree(yc.example().parent, tmp_path_factory.mktemp("docs") / "desk")
    shutil.copytree(ROOT / "data", folder / "data")
    (folder / "study.toml").write_text((folder / "mse.toml").read_text() + STICK)
    simulated_iscam.write(folder).rename(folder / "stock.dat")
    example_fit.save(folder / "fit", report=False)
    return folder


@pytest.fixture(scope="module")
def done():
    """The commands so far, as several pages show the same ones."""
    return set()


def command(line, done, shared):
    if line.startswith("yearclass ") and "HOST" not in line and line not in done:
        words = [str(shared("mackerel/data-2018")) if x == "DATA" else x for x in shlex.split(line, True)[1:]]
        if words[0] in ("mse", "tune") and ("--data" in words or words[1].startswith("data/")):
            # The published studies' own tests check their figures.
            words += ["--replicates", "40", *["--procedure", "HBLL3"] * ("yelloweye" in words[1])]
        with pytest.raises(SystemExit) as stop:
            cli.main(words)
        assert stop.value.code == 0, line
        done.add(line)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCKS[page]], ids=lambda page: page.name)
def test_examples_run(page, desk, done, example_fit, made_once, shared, monkeypatch, capsys):
    """Left out are installing, which test_package covers, and joining a cluster, which test_scale does."""
    sample, names = Posterior.of, {}

    def sampled_once(fit, options, *rest):
        is_example = round(fit.objective, 4) == round(example_fit.objective, 4) and options == Sampler()
        name = "example_posterior" if is_example else f"{fit.objective:.4f} {hash(options)}"
        return made_once(name, lambda: sample(fit, options, *rest))

    monkeypatch.setattr(Posterior, "of", sampled_once)
    monkeypatch.chdir(desk)
    for kind, text in BLOCKS[page]:
        if kind == "python":
            exec(text, names)
            assert capsys.readouterr().out
        elif kind == "console":
            for line in text.splitlines():
                command(line.partition("#")[0].strip(), done, shared)
        elif kind == "toml":
            assert tomllib.loads(text)
            if file := re.match(r"# (\S+\.toml)\n", text):
                Path(file[1]).write_text(text)
        elif kind == "py":
            compile(text, page.name, "exec")


def test_it_can_be_called_from_r(program, tmp_path):
    script = R_BLOCKS[1]
    checks = "stopifnot(fit$converged, is.data.frame(ssb), nrow(ssb) == 40, nrow(as_r(fit$at_age())) == 320)"
    (tmp_path / "example.R").write_text(script + checks)
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    ran = subprocess.run(
        [program("Rscript"), "example.R"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    assert "Converged" in ran.stdout and "p_above_limit" in ran.stdout


SAM_FIT = """
`::` <- function(package, name) function(...) NULL  # the package itself would write the data and model.cfg
aux <- cbind(year = c(1980, 1980, 1981, 1990), fleet = c(1, 2, 3, 4), age = c(2, 1, 0, 3), RecaptureY = 1991,
  Yearclass = 1987, Nscan = 5000, R = 300, Type = 1)
idxCor <- matrix(NA, 4, 45)
idxCor[2, 10] <- 0
data <- list(aux = aux, weight = c(4, NA, 0.5, NA), logobs = c(0, 0, 0, log(2)), fleetTypes = c(0, 2, 3, 5),
  idxCor = idxCor, corList = list(0.5^abs(outer(1:4, 1:4, "-"))), years = 1971:2015,
  minAgePerFleet = c(1, 0, -1, -1))
map <- list(logSdLogN = factor(c(1, NA)))
fit <- list(data = data, obj = list(env = list(map = map)), pl = list(logSdLogN = c(0, -3)))
write_for_yearclass(fit, "out")
"""


def test_the_r_function_writes_what_a_sam_script_holds(program, tmp_path):
    (tmp_path / "write.R").write_text(R_BLOCKS[0] + SAM_FIT)
    subprocess.run([program("Rscript"), "write.R"], cwd=tmp_path, check=True)
    folder = runpy.run_path(str(ROOT / "tests/formats/test_sam.py"))["write_folder"](tmp_path / "out")
    (folder / "model.cfg").unlink()
    stock, model = yc.read_assessment(folder)
    assert stock.fleets["catch"].likelihood_weights.loc[1980, 2] == 4
    assert stock.surveys["all"].likelihood_weights.loc[1981, "all"] == 0.5
    assert stock.surveys["young fish"].correlations.iloc[1].tolist() == [1980, 0, 2, 0.25]
    assert stock.tags.to_numpy().tolist() == [[1990, 1991, 1987, 5000, 300, 2, 1]]
    assert model.parameters["log_sd_survival"].fixed == -3
