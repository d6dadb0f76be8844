"""The report of a posterior."""

import numpy as np
import pandas as pd

from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.sampling.priors import FIRST_SD
from yearclass.languages import current
from yearclass.om.references.reference_points import meanings
from yearclass.plots import labels, posterior_figures
from yearclass.reports import data_report, status_summary
from yearclass.reports.fit_report import status_table
from yearclass.reports.page import Cell, Page, Provenance
from yearclass.runtime.formatting import with_interval


def _prior(posterior: Posterior, parameter: str) -> str:
    if (prior := posterior.prior(parameter)) is None:
        return "flat"
    return f"{prior.dist.name.replace('norm', 'normal')} ({prior.mean():.2f}, {prior.std():.2g})"


def _parameters(posterior: Posterior) -> pd.DataFrame:
    rows = [
        (
            current.verbatim(row.parameter),
            Cell(f"{row.median:.2f}", f"{row.low:.2f} to {row.high:.2f}"),
            row.sd,
            Cell(f"{row.fit:.2f}"),
            row.fit_se,
            "" if np.isnan(row.prior_sd) else _prior(posterior, row.parameter),
            Cell(f"{row.r_hat:.3f}"),
            Cell(f"{row.ess_bulk:,.0f}"),
        )
        for row in posterior.leading().itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Parameter", "Median", "SD", "Fit", "SE", "Prior (mean, SD)", "R-hat", "ESS"]
    )


def _reference_points(posterior: Posterior) -> pd.DataFrame:
    fitted = posterior.fit.reference_points()
    rows = [
        (
            labels.capital(labels.point(name)),
            Cell(*with_interval(median, low, high)),
            fitted[name],
            Cell(f"{share:.0%}"),
            labels.without_keys(meanings(posterior.fit.basis.options)[name]),
        )
        for name, median, low, high, share in posterior.reference_points().itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["Name", "Median", "Fit", "Draws with it", "Meaning"])


def posterior_page(posterior: Posterior, provenance: Provenance) -> Page:
    fit, options, figures = posterior.fit, posterior.options, posterior_figures.figures(posterior)
    page = Page.about(fit.stock, f"Posterior: {options.chains} chains of {options.draws:,} draws")
    page.summary()
    if posterior.converged:
        points = posterior.reference_points()
        points = points.rename(columns={points.columns[1]: "estimate"})
        status_summary.add(page, fit, posterior.timeseries(), points, posterior.status())
    else:
        page.notice(str(posterior.verdict), "bad")
        page.text("The draws that follow are not to be trusted. Do not base advice on them.")
    status_summary.warnings(page, warnings := [*fit.doubts, *posterior.verdict.warnings])
    page.section("Notes on the fit")
    page.notice(str(posterior.verdict), "good" if posterior.converged else "bad")
    page.notes(posterior.notes)
    data_report.warn(page, warnings[status_summary.MOST_WARNINGS :])
    page.section("Estimates")
    latent = fit.model.kind == "state_space"
    if latent and fit.design.data.total.censored.any():
        page.text("The sampler uses the catch bounds exactly. The Laplace fit only approximates them.")
    page.figure(figures["series"], "The posterior, and the fit.")
    units = fit.stock.units.biomass
    page.table(
        _reference_points(posterior), f"Reference points, with 95% credible intervals. Biomass is in {units}."
    )
    status_table(page, posterior.status(), fit.stock.years[-1])
    page.section("Parameters")
    first = f"normal priors with an SD of {FIRST_SD:g}" if options.default_priors else "a flat prior"
    others = "The parameters by year, age or node are in posterior_parameters.csv, and count in the verdict."
    if latent:
        others = f"The first year's log numbers and log F have {first}."
    page.text(f"{others} A parameter's bounds, if any, cut its prior.")
    page.table(
        _parameters(posterior), "On the scale of estimation, with 95% credible intervals and bulk ESS."
    )
    page.figure(figures["parameters"], "Prior, posterior and the fit's normal approximation.")
    page.figure(
        figures["traces"], "The chains, for the parameters that mix most slowly and for the last SSB."
    )
    page.section("Posterior predictive check")
    table = posterior.predictive()
    inside = table.observed.between(table.low, table.high).groupby([table.series, table.scale], sort=False)
    shares = (
        inside.agg(["size", "mean"]).reset_index().set_axis(["Series", "Scale", "Values", "Inside"], axis=1)
    )
    page.table(shares, "The share of the observations inside their 95% posterior predictive intervals.")
    page.figures(figures, {"indices": "Survey indices, with their predictive medians and intervals."})
    page.figures(figures, {"catch_fit": "Catch data, with their predictive medians and intervals."})
    page.provenance(provenance)
    return page
