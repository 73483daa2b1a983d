"""The real examples."""

from importlib.metadata import distribution

import pandas as pd

from m5c.datasets.catalogue import Dataset
from m5c.datasets.download import cdc_file

_NHEFS_LEVELS = {
    "sex": ["male", "female"],
    "race": ["white", "black or other"],
    "education": ["8th grade or less", "some high school", "high school", "some college", "college"],
    "exercise": ["much", "moderate", "little or none"],
    "active": ["very active", "moderately active", "inactive"],
}


def _causaldata(name: str) -> pd.DataFrame:
    # Importing causaldata would load statsmodels and all thirty of its data modules.
    return pd.read_stata(str(distribution("causaldata").locate_file(f"causaldata/{name}/{name}.dta")))


def nhefs() -> Dataset:
    covariates = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
    frame = _causaldata("nhefs_complete")[["qsmk", "wt82_71", *covariates]]
    for name, levels in _NHEFS_LEVELS.items():
        codes = frame[name].astype(int)
        frame[name] = pd.Categorical.from_codes(codes - codes.min(), levels)
    return Dataset(
        frame.astype({"qsmk": int, "age": int, "smokeintensity": int, "smokeyrs": int}),
        "qsmk",
        "wt82_71",
        covariates,
        source="NHANES I Epidemiologic Follow-up Study (US National Center for Health Statistics), from the "
        "causaldata package. qsmk marks those who quit smoking; wt82_71 is weight gain in kg, 1971 to 1982.",
        question="How much weight did quitting smoking put on?",
    )


def nsw_cps() -> Dataset:
    experiment = _causaldata("nsw_mixtape")
    frame = pd.concat([experiment[experiment["treat"] == 1], _causaldata("cps_mixtape")], ignore_index=True)
    frame = frame.drop(columns="data_id").astype(float)
    whole = [name for name in frame if not name.startswith("re")]
    means = experiment["re78"].astype(float).groupby(experiment["treat"]).mean()
    return Dataset(
        frame.astype(dict.fromkeys(whole, int)),
        "treat",
        "re78",
        [name for name in frame if name not in ("treat", "re78")],
        source="The treated of the National Supported Work experiment with controls from the Current Population "
        "Survey (LaLonde 1986; Dehejia and Wahba 1999), from the causaldata package. re78 is 1978 earnings in $.",
        question="Did job training raise earnings?",
        experiment_att=float(means[1] - means[0]),
    )


def cdc_survey() -> pd.DataFrame:
    """The CDC file as published, indexed by its ID."""
    return pd.read_csv(cdc_file(), dtype="int32").set_index("ID").astype("int8")


def cdc() -> Dataset:
    frame = cdc_survey()
    frame.insert(0, "poor_health", (frame.pop("GenHlth") == 5).astype("int8"))
    # As a category, Income gives the paper's 27 encoded columns.
    frame["Income"] = pd.Categorical.from_codes(frame["Income"] - 1, [f"band {n}" for n in range(1, 9)])
    return Dataset(
        frame,
        "poor_health",
        "Diabetes_binary",
        list(frame.columns[2:]),
        source="CDC Diabetes Health Indicators: the CDC's BRFSS 2015, prepared by Alex Teboul (UCI data set 891, "
        "DOI 10.24432/C53919). poor_health marks GenHlth = 5.",
        question="Is diabetes more common among people who rate their health as poor?",
        caveat="The survey is cross-sectional, and diabetes surely worsens self-rated health, so cause may run "
        "the other way. This is a lesson in the method, not medical evidence.",
    )
