"""From a butterfly's survey files to a fit, its checks, a forecast and a plan."""

import sys
from pathlib import Path
from typing import Any

import ecoagents as eco

HORIZON = 20  # years


def write_synthetic_files(folder: Path, meadows: int = 80) -> tuple[Path, Path]:
    """A row for each visit, and a row for each meadow. One meadow in ten was never visited."""
    surveys = eco.examples.synthetic_metapopulation(meadows=meadows)
    records = surveys.to_records(visits=True)
    folder.mkdir(parents=True, exist_ok=True)
    visits, places = folder / "visits.csv", folder / "meadows.csv"
    records[~records["site"].isin(surveys.sites.index[9::10])].to_csv(visits, index=False)
    surveys.sites.to_csv(places)
    return visits, places


def fit_files(visits: Path, places: Path, **options: Any) -> eco.results.OccupancyFit:
    """Extinction follows the area. Meadows and years may differ in other ways too."""
    return eco.fit_occupancy(
        eco.read_surveys(visits),
        patches=eco.read_patches(places),
        kernel=eco.ExponentialKernel,
        extinction="~ log(area)",
        varying=("site", "period"),
        rng=1,
        **options,
    )


def lose_small_meadows(model: eco.Metacommunity) -> None:
    """The smaller half is ploughed."""
    for meadow in sorted(model.patches.values(), key=lambda p: p.area)[: len(model.patches) // 2]:
        meadow.destroy()


def decide(fit: eco.results.OccupancyFit, **options: Any) -> dict[str, Any]:
    """A forecast with a scenario, the value of each meadow, and the best third to keep."""
    options |= {"horizon": HORIZON, "rng": 1}
    return {
        "forecast": eco.forecast(fit, scenarios={"small ones lost": lose_small_meadows}, **options),
        "values": eco.patch_values(fit, **options),
        "plan": eco.best_plan(fit, budget=len(fit.network) // 3, **options),
    }


def main(folder: Path) -> None:
    how = {"workers": None, "progress": True}
    check = fit_files(*write_synthetic_files(folder), **how).check(rng=1, **how)
    for name, result in {"fit": check, **decide(check.fit, **how)}.items():
        report = eco.make_report(result)
        eco.write_report(report, folder / name)
        print(f"\n{folder / name / 'report.html'}", *report.findings, sep="\n- ")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "butterfly"))
