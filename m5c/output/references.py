"""The works that the methods paragraph cites."""

# Each key is the citation as the paragraph writes it.
REFERENCES = {
    "Abadie and Imbens 2006": (
        "Abadie A, Imbens GW. Large sample properties of matching estimators for average treatment effects. "
        "Econometrica 2006;74(1):235–267."
    ),
    "Armstrong and Kolesár 2021": (
        "Armstrong TB, Kolesár M. Finite-sample optimal estimation and inference on average treatment effects under "
        "unconfoundedness. Econometrica 2021;89(3):1141–1177."
    ),
    "Austin 2009": (
        "Austin PC. Balance diagnostics for comparing the distribution of baseline covariates between treatment groups "
        "in propensity-score matched samples. Statistics in Medicine 2009;28(25):3083–3107."
    ),
    "Barnard and Rubin 1999": (
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika 1999;86(4):948–955."
    ),
    "Cameron and Miller 2015": (
        "Cameron AC, Miller DL. A practitioner's guide to cluster-robust inference. "
        "Journal of Human Resources 2015;50(2):317–372."
    ),
    "Gelbach 2016": (
        "Gelbach JB. When do covariates matter? And which ones, and how much? "
        "Journal of Labor Economics 2016;34(2):509–543."
    ),
    "Newcombe 1998": (
        "Newcombe RG. Interval estimation for the difference between independent proportions: comparison of eleven "
        "methods. Statistics in Medicine 1998;17(8):873–890."
    ),
    "Rosenbaum 1989": (
        "Rosenbaum PR. Optimal matching for observational studies. "
        "Journal of the American Statistical Association 1989;84(408):1024–1032."
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the E-value. "
        "Annals of Internal Medicine 2017;167(4):268–274."
    ),
    "Yang and Noor-E-Alam 2026": (
        "Yang T, Noor-E-Alam M. A novel computational framework for causal inference: tree-based discretization with "
        "ILP-based matching. arXiv:2604.27307, 2026."
    ),
    "Zubizarreta 2015": (
        "Zubizarreta JR. Stable weights that balance covariates for estimation with incomplete outcome data. "
        "Journal of the American Statistical Association 2015;110(511):910–922."
    ),
    "Zubizarreta et al. 2014": (
        "Zubizarreta JR, Paredes RD, Rosenbaum PR. Matching for balance, pairing for heterogeneity in an observational "
        "study of the effectiveness of for-profit and not-for-profit high schools in Chile. "
        "Annals of Applied Statistics 2014;8(1):204–231."
    ),
}


def references(text: str) -> list[str]:
    """Return the full reference of each work that `text` cites, in alphabetical order."""
    return sorted(reference for citation, reference in REFERENCES.items() if citation in text)
