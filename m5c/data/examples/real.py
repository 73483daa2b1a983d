"""The real examples."""

from importlib.metadata import distribution

import pandas as pd

from m5c.data.examples.dataset import YES_OR_NO, Dataset, Description
from m5c.data.examples.download import cdc_file

# The names of each category's levels, in the order of their codes.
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
_NHEFS_DESCRIPTIONS = {
    "qsmk": Description("Quit smoking between 1971 and 1982", YES_OR_NO),
    "wt82_71": Description("Weight in 1982 minus weight in 1971", "kilograms"),
    "sex": Description("Sex", "male or female"),
    "race": Description("Race", "white; black or other"),
    "age": Description("Age in 1971", "years"),
    "education": Description("Education completed by 1971", "five levels, from 8th grade or less to college"),
    "smokeintensity": Description("Cigarettes smoked in 1971", "cigarettes a day"),
    "smokeyrs": Description("Time as a smoker, up to 1971", "years"),
    "exercise": Description("Exercise for recreation in 1971", "much; moderate; little or none"),
    "active": Description("Activity on a usual day in 1971", "very active; moderately active; inactive"),
    "wt71": Description("Weight in 1971", "kilograms"),
}

_NSW_LABELS = {
    "treat": "Job training",
    "age": "Age (years)",
    "educ": "Years of school",
    "black": "Black",
    "hisp": "Hispanic",
    "marr": "Married",
    "nodegree": "No high-school degree",
    "re74": "Earnings in 1974 ($)",
    "re75": "Earnings in 1975 ($)",
    "re78": "Earnings in 1978 ($)",
}
_NSW_DESCRIPTIONS = {
    "treat": Description("Was assigned to the job training programme", "1 = yes, 0 = a respondent to the survey"),
    "re78": Description("Earnings in 1978, after the programme", "US dollars a year"),
    "age": Description("Age", "years"),
    "educ": Description("Time in school", "years"),
    "black": Description("Is Black", YES_OR_NO),
    "hisp": Description("Is Hispanic", YES_OR_NO),
    "marr": Description("Is married", YES_OR_NO),
    "nodegree": Description("Has no high-school degree", YES_OR_NO),
    "re74": Description("Earnings in 1974, before the programme", "US dollars a year"),
    "re75": Description("Earnings in 1975, before the programme", "US dollars a year"),
}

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
_CDC_DESCRIPTIONS = {
    "poor_health": Description("Rates their general health as poor, the lowest of five ratings", YES_OR_NO),
    "Diabetes_binary": Description("Has diabetes or prediabetes", YES_OR_NO),
    "HighBP": Description("Has high blood pressure", YES_OR_NO),
    "HighChol": Description("Has high cholesterol", YES_OR_NO),
    "CholCheck": Description("Had their cholesterol checked in the past five years", YES_OR_NO),
    "BMI": Description("Body mass index", "kg/m²"),
    "Smoker": Description("Has smoked at least 100 cigarettes in their life", YES_OR_NO),
    "Stroke": Description("Has had a stroke", YES_OR_NO),
    "HeartDiseaseorAttack": Description("Has coronary heart disease, or has had a heart attack", YES_OR_NO),
    "PhysActivity": Description("Was physically active outside work in the past 30 days", YES_OR_NO),
    "Fruits": Description("Eats fruit at least once a day", YES_OR_NO),
    "Veggies": Description("Eats vegetables at least once a day", YES_OR_NO),
    "HvyAlcoholConsump": Description("Has over 14 drinks a week (men) or over 7 (women)", YES_OR_NO),
    "AnyHealthcare": Description("Has any kind of health cover", YES_OR_NO),
    "NoDocbcCost": Description("Could not afford to see a doctor at some time in the past year", YES_OR_NO),
    "MentHlth": Description("Poor mental health in the past 30 days", "days, from 0 to 30"),
    "PhysHlth": Description("Poor physical health in the past 30 days", "days, from 0 to 30"),
    "DiffWalk": Description("Has serious difficulty walking or climbing stairs", YES_OR_NO),
    "Sex": Description("Sex", "1 = male, 0 = female"),
    "Age": Description("Age band", "from 1 (18 to 24 years) to 13 (80 or older)"),
    "Education": Description("Level of education", "from 1 (no school) to 6 (college graduate)"),
    "Income": Description("Household income", "from band 1 (under $10,000) to band 8 ($75,000 or more)"),
}
# The worst of the five ratings of general health in the CDC file.
_POOR_HEALTH = 5
_N_INCOME_BANDS = 8


def _read_causaldata(name: str) -> pd.DataFrame:
    """Return a table of the package causaldata. Importing it would load statsmodels and thirty other tables."""
    path = distribution("causaldata").locate_file(f"causaldata/{name}/{name}.dta")
    return pd.read_stata(str(path))


def nhefs() -> Dataset:
    """Return the smokers of the NHEFS whose weight is known in both 1971 and 1982."""
    covariates = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
    frame = _read_causaldata("nhefs_complete")[["qsmk", "wt82_71", *covariates]]
    for name, levels in _NHEFS_LEVELS.items():
        codes = frame[name].astype(int)
        frame[name] = pd.Categorical.from_codes(codes - codes.min(), levels)
    return Dataset(
        frame=frame.astype({"qsmk": int, "age": int, "smokeintensity": int, "smokeyrs": int}),
        treatment="qsmk",
        outcome="wt82_71",
        covariates=covariates,
        source="NHANES I Epidemiologic Follow-up Study (US National Center for Health Statistics), from the "
        "causaldata package. The treated quit smoking between 1971 and 1982, and weight gain is over the same years.",
        question="How much weight did quitting smoking put on?",
        labels=dict(_NHEFS_LABELS),
        descriptions=dict(_NHEFS_DESCRIPTIONS),
    )


def nsw_cps() -> Dataset:
    """Return the treated men of the NSW experiment, with respondents to a survey in place of its controls."""
    experiment = _read_causaldata("nsw_mixtape")
    is_trained = experiment["treat"] == 1
    earnings = experiment["re78"].astype(float)
    experiment_att = earnings[is_trained].mean() - earnings[~is_trained].mean()

    survey = _read_causaldata("cps_mixtape")
    frame = pd.concat([experiment[is_trained], survey], ignore_index=True).drop(columns="data_id")
    dtypes = {name: float if name in ("re74", "re75", "re78") else int for name in frame}
    return Dataset(
        frame=frame.astype(dtypes),
        treatment="treat",
        outcome="re78",
        covariates=[name for name in frame if name not in ("treat", "re78")],
        source="The treated of the National Supported Work experiment with controls from the Current Population "
        "Survey (LaLonde 1986; Dehejia and Wahba 1999), from the causaldata package.",
        question="Did job training raise earnings?",
        experiment_att=float(experiment_att),
        labels=dict(_NSW_LABELS),
        descriptions=dict(_NSW_DESCRIPTIONS),
    )


def cdc_survey() -> pd.DataFrame:
    """Return the CDC file as published, indexed by its ID."""
    return pd.read_csv(cdc_file(), dtype="int32").set_index("ID").astype("int8")


def cdc() -> Dataset:
    """Return the paper's case study, in which the treatment is poor self-rated health."""
    frame = cdc_survey()
    has_poor_health = frame.pop("GenHlth") == _POOR_HEALTH
    frame.insert(0, "poor_health", has_poor_health.astype("int8"))
    # As a category, Income gives the paper's 27 encoded columns.
    bands = [f"band {number}" for number in range(1, _N_INCOME_BANDS + 1)]
    frame["Income"] = pd.Categorical.from_codes(frame["Income"] - 1, bands)
    return Dataset(
        frame=frame,
        treatment="poor_health",
        outcome="Diabetes_binary",
        covariates=[name for name in frame if name not in ("poor_health", "Diabetes_binary")],
        source="CDC Diabetes Health Indicators: the CDC's BRFSS 2015, prepared by Alex Teboul (UCI data set 891, "
        "DOI 10.24432/C53919). The treated gave their general health the lowest of five ratings.",
        question="Is diabetes more common among people who rate their health as poor?",
        caveat="The survey is cross-sectional, and diabetes surely worsens self-rated health, so cause may run "
        "the other way. This is a lesson in the method, not medical evidence.",
        labels=dict(_CDC_LABELS),
        descriptions=dict(_CDC_DESCRIPTIONS),
    )
