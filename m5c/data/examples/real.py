"""The real examples."""

from importlib.metadata import distribution

import pandas as pd

from m5c.data.examples.catalogue import Dataset
from m5c.data.examples.download import cdc_file

_NHEFS_LEVELS = {
    "sex": ["male", "female"],
    "race": ["white", "black or other"],
    "education": ["8th grade or less", "some high school", "high school", "some college", "college"],
    "exercise": ["much", "moderate", "little or none"],
    "active": ["very active", "moderately active", "inactive"],
}


_NHEFS_LABELS = {
    "qsmk": "Quit smoking",
    "wt82_71": "Weight gain (kg)",
    "sex": "Sex",
    "race": "Race",
    "age": "Age (years)",
    "education": "Education",
    "smokeintensity": "Cigarettes a day",
    "smokeyrs": "Years of smoking",
    "exercise": "Exercise",
    "active": "Daily activity",
    "wt71": "Weight in 1971 (kg)",
}
_NSW_LABELS = {
    "treat": "Job training",
    "age": "Age (years)",
    "educ": "Years of school",
    "black": "Black",
    "hisp": "Hispanic",
    "marr": "Married",
    "nodegree": "No high-school degree",
} | {f"re{year}": f"Earnings in 19{year} ($)" for year in (74, 75, 78)}
_CDC_LABELS = {
    "poor_health": "Poor self-rated health",
    "Diabetes_binary": "Diabetes or prediabetes",
    "HighBP": "High blood pressure",
    "HighChol": "High cholesterol",
    "CholCheck": "Cholesterol checked in 5 years",
    "BMI": "Body mass index",
    "Smoker": "Ever smoked",
    "HeartDiseaseorAttack": "Heart disease or attack",
    "PhysActivity": "Physically active",
    "Fruits": "Fruit daily",
    "Veggies": "Vegetables daily",
    "HvyAlcoholConsump": "Heavy drinking",
    "AnyHealthcare": "Has health cover",
    "NoDocbcCost": "Could not afford a doctor",
    "MentHlth": "Days of poor mental health",
    "PhysHlth": "Days of poor physical health",
    "DiffWalk": "Difficulty walking",
    "Sex": "Male",
    "Age": "Age band (1 to 13)",
    "Education": "Education level (1 to 6)",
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
        "causaldata package. The treated quit smoking between 1971 and 1982, and weight gain is over the same years.",
        question="How much weight did quitting smoking put on?",
        labels=_NHEFS_LABELS,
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
        "Survey (LaLonde 1986; Dehejia and Wahba 1999), from the causaldata package.",
        question="Did job training raise earnings?",
        labels=_NSW_LABELS,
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
        "DOI 10.24432/C53919). The treated gave their general health the lowest of five ratings.",
        question="Is diabetes more common among people who rate their health as poor?",
        labels=_CDC_LABELS,
        caveat="The survey is cross-sectional, and diabetes surely worsens self-rated health, so cause may run "
        "the other way. This is a lesson in the method, not medical evidence.",
    )
