"""Sentences on what went wrong in a study: in its fits, in its refits, or in some of its replicates."""

import pandas as pd
import xarray as xr

from yearclass.mse.performance import failures


def notes(data: xr.Dataset, status: pd.DataFrame) -> list[str]:
    """Write the sentences, from the `data` and the `status` table of an `Evaluation`."""
    total = data.sizes["replicate"]
    events = {
        "broke_down": "The population was not a finite number, so its metrics are missing,",
        "rule_failed": "A rule gave no finite TAC, so last year's stood,",
        "f_capped": "F reached its cap, so less was caught than wanted,",
    }
    sentences = []
    if len(failed := data.om.values[~data.converged.to_numpy()]):
        sentences.append(
            f"The fit behind {', '.join(failed)} did not converge. Its replicates start from where the "
            "search stopped, with no uncertainty; don't base advice on them"
        )
    if "discarded" in data and (discarded := data.discarded.to_series()).any():
        sentences.append(
            f"Draws that could not supply the known catches were replaced: most in {discarded.idxmax()}, "
            f"{discarded.max():,} for {total:,} replicates"
        )
    if "refits" in status and status.refits_failed.any():
        failed, refits = status.refits_failed.sum(), status.refits.sum()
        sentences.append(f"{failed:,} of {refits:,} refits did not converge, so last year's TAC stood")
    for event, text in events.items():
        if status[event].any():
            most = status.loc[status[event].idxmax()]
            sentences.append(
                f"{text} in {(status[event] > 0).sum()} of {len(status)} scenarios: most in {most.om} "
                f"with {most.procedure}, {most[event]:,} of {total:,} replicates"
            )
            recorded = "first_failure" in data and data.first_failure.loc[most.om, most.procedure].item()
            if event == "rule_failed" and recorded:
                first = failures.first(data, most.procedure, most.om)
                sentences[-1] += f". The first was replicate {first.replicate} in {first.year}"
                sentences[-1] += f"; failure({most.procedure!r}, {most.om!r}) gives what the rule saw there"
    if "fit_warnings" in data:
        warnings = data.fit_warnings.to_series()
        for text, names in warnings.index.groupby(warnings).items():
            sentences += [f"The fit behind {', '.join(names)} has a warning: {text}"] * bool(text)
    return sentences
