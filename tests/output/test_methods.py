"""Every sentence of the methods section is a claim, and is checked against the result or the table."""

import re
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from output.designs import DESIGNS, arguments_of, every_design, result_of, study_table
from scipy import stats

import m5c
from m5c.output.references import REFERENCES

# Each pattern matches a sentence. Its function takes a `Run` and the pattern's groups, and says if the claim is true.
CLAIMS = {}
FRAME = study_table()


class Run:
    """One design's arguments and result, and the first imputation's own result if there are several."""

    def __init__(self, design):
        self.arguments = arguments_of(design)
        self.result = result_of(design)
        is_imputed = self.arguments.get("missing") == "impute"
        self.single = self.result.imputed[0] if is_imputed else self.result
        self.data = self.single.matched_data()
        self.treated = self.data[self.data["t"] == 1]
        self.controls = self.data[self.data["t"] == 0]

    def given(self, name):
        return self.arguments.get(name)

    def paired(self, column):
        """Return a column's values for the treated and for the controls of every matched pair."""
        pairs = self.single.pairs
        return FRAME.loc[pairs["treated"], column].to_numpy(), FRAME.loc[pairs["control"], column].to_numpy()

    def weighted_difference(self, statistic):
        return statistic(self.treated) - statistic(self.controls)

    def mean_outcome(self, group):
        return np.average(group[self.given("outcome")], weights=group["weight"])


def claim(pattern):
    def register(check):
        CLAIMS[pattern] = check
        return check

    return register


def quoted_names(text):
    return re.findall("“(.*?)”", text)


# Design and variables


@claim(
    r"We (?:used matching to estimate|built a matched sample for) the .* \((AT.)\) of “t”(?: on “(\w+)”|, without.*)"
)
def estimand_and_outcome(run, estimand, outcome):
    return estimand.lower() == run.arguments.get("estimand", "att") and outcome == run.given("outcome")


@claim(r"Of (\d+) rows in the data, we excluded (\d+) with a missing value")
def exclusions(run, n_rows, n_excluded):
    return int(n_rows) == len(FRAME) and int(n_excluded) == FRAME["bmi"].isna().sum()


@claim(r"There were (\d+) treated units \(t = 1\) and (\d+) controls \(t = 0\)")
def group_sizes(run, n_treated, n_controls):
    rows = FRAME.dropna() if run.given("missing") == "drop" else FRAME
    return [int(n_controls), int(n_treated)] == np.bincount(rows["t"]).tolist()


@claim(r"The outcome was binary, and the event was (\w+) = 1")
def binary_outcome(run, name):
    return name == run.given("outcome") and set(FRAME[name]) == {0, 1} and not run.given("followup")


@claim(r"The outcome was (the time|a count).*\(“(\w+)”\)")
def outcome_with_follow_up(run, kind, time):
    return time == run.given("followup") and (kind == "a count") == (FRAME[run.given("outcome")].max() > 1)


@claim(r"The (?:covariates were|only covariate was) (.*)")
def covariates(run, names):
    return [name for name in quoted_names(names) if "was missing" not in name] == run.given("covariates")


@claim(r"Numeric covariates were used as recorded( and categorical .* indicator variables)?\.")
def coding(run, categorical):
    return bool(categorical) == ("city = Lyon" in run.result.balance.index) and "age" in run.result.balance.index


@claim(r"No value of these variables was missing|Values were missing in (.*)")
def missing_values(run, names):
    incomplete = [name for name in run.given("covariates") if FRAME[name].isna().any()]
    return quoted_names(names or "") == incomplete


@claim(r"We analysed complete cases only")
def complete_cases(run):
    return run.data["bmi"].notna().all()


@claim(r"We used the missing-indicator method")
def indicator_method(run):
    return "bmi was missing" in run.result.balance.index


# Matching


@claim(r"We (used|adapted|used a refined form of) tree-based matching|The matched sets were chosen as in tree-based")
def method(run, form):
    if run.given("outcome") is None:
        return form is None
    if run.given("method") == "refined":
        return form == "used a refined form of"
    return form == ("adapted" if run.given("ratio") else "used")


@claim(r"A model tree, .* was fitted to the (controls|treated units)' .*?(; it did not use the .* outcomes.*)?\.")
def outcomes_that_the_tree_saw(run, group, ignores_the_other):
    if group != ("treated units" if run.given("estimand") == "atc" else "controls"):
        return False
    if run.given("missing") == "impute" or not ignores_the_other:
        return run.given("missing") == "impute" or run.given("estimand") == "ate"
    # Reversing the other group's outcomes must change no match.
    frame = FRAME.copy()
    is_other = frame["t"] == int(group == "controls")
    frame.loc[is_other, run.given("outcome")] = frame.loc[is_other, run.given("outcome")].to_numpy()[::-1]
    return m5c.match(frame, **run.arguments).pairs.equals(run.result.pairs)


@claim(r"A split was kept if it (raised|removed) .* λ = (\S+) for a group of fewer than θ = (\d+) (.*)\.")
def split_rule(run, rule, lambda_, theta, counted):
    is_refined = run.given("method") == "refined"
    expected_theta = max(30, 2 * len(run.result.balance))
    counts_clusters = is_refined and bool(run.given("cluster"))
    settings_agree = float(lambda_) == 0.1 and int(theta) == expected_theta
    return (rule == "removed") == is_refined and settings_agree and (counted == "clusters") == counts_clusters


@claim(r"No split was kept|The (?:tree|(\d+) trees) had (\d+) leaves")
def size_of_the_trees(run, n_trees, n_leaves):
    return int(n_trees or 1) == len(run.single.parts) and int(n_leaves or 1) == len(run.single.leaves)


@claim(r"With no outcome, no tree was fitted, and distances were Euclidean")
def distance_without_an_outcome(run):
    encoded = FRAME[["age", "income", "smoker"]].join(FRAME["city"].str.get_dummies()).astype(float)
    variances = [group.var(ddof=0).where(group.nunique() == 2, group.var()) for _, group in encoded.groupby(FRAME["t"])]
    standardized = encoded / np.sqrt(sum(variances) / 2)
    pairs = run.result.pairs
    gaps = standardized.loc[pairs["treated"]].to_numpy() - standardized.loc[pairs["control"]].to_numpy()
    return np.allclose(pairs["distance"], np.linalg.norm(gaps, axis=1))


@claim(r"Each .*'s candidates were the ψ = (\d+) nearest (?:controls|treated units)( in its leaf)?")
def candidates(run, psi, in_its_leaf):
    if run.single.units["n_matched"].max() > int(psi) and "income" in run.given("covariates"):
        return False
    may_leave_its_leaf = run.given("method") == "refined" and run.given("caliper")
    if not in_its_leaf or may_leave_its_leaf or run.given("estimand") == "ate":
        return int(psi) == run.given("psi")
    leaves = run.data["leaf"]
    pairs = run.single.pairs
    return (leaves[pairs["treated"]].to_numpy() == leaves[pairs["control"]].to_numpy()).all()


@claim(r"A unit with no eligible candidate in its leaf")
def search_beyond_the_leaf(run):
    leaves = run.data["leaf"]
    pairs = run.result.pairs
    return (leaves[pairs["treated"]].to_numpy() != leaves[pairs["control"]].to_numpy()).any()


@claim(r"From these, an integer program chose the subset(?: of at least (\d+))?")
def integer_program(run, fewest):
    part = run.single.fit.parts[0]
    matches = part.matches
    pattern = np.flatnonzero(matches.matched)[0]
    offered = matches.candidates[pattern][matches.candidates[pattern] >= 0]
    weights = matches.covariate_weights[matches.leaf[pattern]]
    differences = weights * (part.sample.comparison.x[offered] - part.sample.focal.x[pattern])
    subsets = (np.arange(1, 2 ** len(offered))[:, None] >> np.arange(len(offered))) & 1
    subsets = subsets[subsets.sum(axis=1) >= min(int(fewest or 1), len(offered))]
    best = np.abs(subsets @ differences).max(axis=1).min()
    chosen = np.abs(matches.chosen[pattern][: len(offered)] @ differences).max()
    return chosen == pytest.approx(best, abs=1e-8)


@claim(r"Matching was with replacement")
def with_replacement(run):
    pairs = run.single.pairs
    return pairs["control"].duplicated().any() and pairs["treated"].duplicated().any()


@claim(r"The chosen candidates had equal weights")
def equal_weights(run):
    matches = run.single.fit.matches
    weights = np.where(matches.chosen, matches.candidate_weights, np.nan)[matches.matched]
    return np.allclose(np.nanmax(weights, axis=1), 1 / matches.chosen[matches.matched].sum(axis=1))


@claim(r"The weights were then calibrated, .* (\d+)% of the weight went to candidates that .* had not chosen")
def balancing_weights(run, percentage):
    outside = []
    for part in run.single.parts:
        matches = part.fit.matches
        for pattern in part.fit.matched_sample.pattern:
            outside.append(1 - matches.candidate_weights[pattern] @ matches.chosen[pattern])
    return round(100 * np.mean(outside)) == int(percentage) and run.result.worst_smd < 0.05


@claim(r"An integer program sought the largest sample with (\d+) control .* exceeded (\S+) ")
def balanced_sample(run, ratio, limit):
    return len(run.controls) == int(ratio) * len(run.treated) and run.result.worst_smd <= float(limit)


@claim(r"It kept (\d+) treated units, and no balanced sample has more")
def largest_sample(run, n_kept):
    return int(n_kept) == len(run.treated) == run.result.n_treated


@claim(r"Each treated unit was matched to (?:between (\d+) and )?(\d+) controls?.*, without replacement")
def without_replacement(run, fewest, most):
    sizes = run.result.pairs["treated"].value_counts()
    return run.result.pairs["control"].is_unique and [sizes.min(), sizes.max()] == [int(fewest or most), int(most)]


@claim(r"The distance weighted each covariate by .*?(, and matches could cross leaves)?\.")
def distance_without_replacement(run, crosses_leaves):
    return (bool(crosses_leaves) and run.result.tree.n_leaves > 1) or run.data.groupby("set")["leaf"].nunique().eq(
        1
    ).all()


@claim(r"Matching was exact on “(\w+)”")
def exact(run, column):
    return np.array_equal(*run.paired(column))


@claim(r"Matched units differed by at most (\S+) on “(\w+)”")
def caliper(run, width, column):
    return np.abs(np.subtract(*run.paired(column))).max() <= float(width)


@claim(r"We applied a caliper of (\S+) standard deviations of the logit of the propensity score")
def propensity_caliper(run, width):
    x = sm.add_constant(FRAME[["age", "income", "smoker"]].join(FRAME["city"].str.get_dummies().iloc[:, 1:]))
    logit = sm.Logit(FRAME["t"], x).fit(disp=0).fittedvalues
    pairs = run.result.pairs
    gaps = logit[pairs["treated"]].to_numpy() - logit[pairs["control"]].to_numpy()
    return np.abs(gaps).max() <= 1.001 * float(width) * logit.std()


@claim(r"No unit was matched within its own cluster")
def other_clusters_only(run):
    return np.not_equal(*run.paired(run.given("cluster"))).all()


@claim(r"The controls were matched to treated units in the same way")
def both_directions(run):
    return set(run.result.pairs["matched_for"]) == {"treated", "control"}


@claim(r"All of these steps were done separately within each of the (\d+) levels of “(\w+)”")
def subgroups(run, n_levels, column):
    return int(n_levels) == len(run.result.parts) and np.array_equal(*run.paired(column))


@claim(r"This left (\d+) of the (\d+) treated units without a match")
def unmatched(run, n_unmatched, n_treated):
    return int(n_treated) == FRAME["t"].sum() and int(n_treated) - int(n_unmatched) == len(run.treated)


@claim(r"The numbers in this paragraph are those of the first imputation")
def first_imputation(run):
    return run.result.pairs.equals(run.single.pairs)


# Statistical analysis


@claim(r"We assessed balance by standardized mean differences .* pooled standard deviation before matching")
def smd(run):
    rows = FRAME.dropna() if run.given("missing") == "drop" else FRAME
    weights = rows["w"] if run.given("weights") else np.ones(len(rows))
    variances = [np.cov(rows["age"][rows["t"] == t], aweights=weights[rows["t"] == t]) for t in (0, 1)]
    difference = run.weighted_difference(lambda group: np.average(group["age"], weights=group["weight"]))
    return run.single.balance.at["age", "smd_after"] == pytest.approx(difference / np.sqrt(np.mean(variances)))


@claim(r"Sampling weights \(“(\w+)”\) were applied .* a match took the sampling weight of the unit")
def sampling_weights(run, column):
    return np.allclose([run.treated["weight"].sum(), run.controls["weight"].sum()], FRAME[column].sum())


@claim(r"The primary estimate is the difference between the matched groups' (weighted )?(?:mean outcomes|risks)")
def difference_in_means(run, weighted):
    if not weighted and run.controls["weight"].nunique() > 1:
        return False
    return run.single.effect == pytest.approx(run.weighted_difference(run.mean_outcome))


@claim(r"The primary estimate is the difference between the matched groups' rates")
def difference_in_rates(run):
    def rate(group):
        return group["visits"] @ group["weight"] / (group["days"] @ group["weight"])

    return run.result.effect == pytest.approx(run.weighted_difference(rate))


@claim(r"The primary estimate is the difference in risk, from weighted Kaplan–Meier curves, by (\d+) days")
def difference_in_risk(run, horizon):
    def risk(group):
        curve = sm.SurvfuncRight(group["days"], group["ill"], freq_weights=group["weight"])
        return 1 - curve.surv_prob[curve.surv_times <= int(horizon)][-1]

    return run.result.effect == pytest.approx(run.weighted_difference(risk))


@claim(r"We also compared the restricted mean survival times .* rates, .* hazard ratio")
def other_contrasts(run):
    return {"rmst_difference", "rate_ratio", "hazard_ratio"} <= set(run.result.contrasts.dropna().index)


@claim(r"Standard errors are robust \(sandwich\) estimates .*?(, and allow for the reuse of matches.*)?\.")
def standard_errors(run, reuse):
    return bool(reuse) == (run.given("ratio") is None) and run.result.se > 0


@claim(r"The 95% confidence intervals \(CIs\) also allow for the bias")
def allowance_for_bias(run):
    low, high = run.result.ci
    return (high - low) / 2 > abs(run.result.bias) + 1.64 * run.result.fit.primary.sampling_se


@claim(r"They allow for (\d+) clusters of “(\w+)”")
def clusters(run, n_clusters, column):
    return int(n_clusters) == FRAME[column].nunique() > run.result.fit.primary.degrees_of_freedom


@claim(r"CIs and two-sided p-values use Student's t distribution(?: \((\d+) degrees)?")
def students_t(run, degrees):
    result = run.result
    if degrees and int(degrees) != round(result.fit.primary.degrees_of_freedom):
        return False
    distribution = stats.t(result.fit.primary.degrees_of_freedom)
    has_t_limits = np.allclose(result.ci, result.effect + result.se * np.array(distribution.interval(0.95)))
    return has_t_limits and result.p_value == pytest.approx(2 * distribution.sf(abs(result.effect / result.se)))


@claim(r"Because events were few, the primary CI is a score interval")
def score_interval(run):
    return run.treated[run.given("outcome")].sum() < 10


@claim(r"The CIs extend to the 95th percentile of the absolute error")
def folded_interval(run):
    estimate = run.result.fit.primary
    error = stats.t(estimate.degrees_of_freedom, estimate.bias, estimate.sampling_se)
    half_width = np.ptp(estimate.ci) / 2
    return error.cdf(half_width) - error.cdf(-half_width) == pytest.approx(0.95, abs=0.005)


@claim(r"P-values are two-sided")
def p_value_agrees_with_the_interval(run):
    low, high = run.result.ci
    return (run.result.p_value < 0.05) == (not low <= 0 <= high)


@claim(r"We matched within each imputation and pooled the estimates by Rubin's rules")
def pooling(run):
    return run.result.effect == pytest.approx(np.mean([result.effect for result in run.result.imputed]))


@claim(r"We used an F test of whether the effects differ")
def subgroup_test(run):
    test = run.result.subgroup_test
    return test.p_value == pytest.approx(stats.f.sf(test.statistic, *test.degrees_of_freedom))


@claim(r"As sensitivity analyses, .* with the (\w+) form of the method(, with linear regression adjustment,)? and with")
def other_methods(run, form, regression):
    ran = set(run.result.cross_check()["effect"].dropna().index)
    expected = {"paper", "refined", "iptw", "psm"} | ({"regression"} if regression else set())
    return ran == expected and (form == "published") == (run.given("method") == "refined")


@claim(r"In a placebo check")
def placebo(run):
    return run.result.placebo().n > 0


@claim(r"We calculated the E-value .* and divided the change")
def e_value_and_adjustment(run):
    return run.result.sensitivity.e_value >= 1 and run.result.adjustment["change"].notna().all()


@claim(r"We used m5c (\S+) with Python")
def software(run, version):
    return version == m5c.__version__


@cache
def sentences_of(design):
    """Return the sentences of the methods section, without those that the imputation writes about itself."""
    result = result_of(design)
    text, _, _ = result.methods().rpartition("\n\n")
    if result.fit.pooling is not None:
        assert result.fit.pooling.description in text
        text = text.replace(result.fit.pooling.description, "")
    return re.split(r"(?<=\.)\s+(?=[A-Z])", text)


@every_design
def test_every_sentence_is_a_true_claim(design):
    run = Run(design)
    for sentence in sentences_of(design):
        found = [(check, match) for pattern, check in CLAIMS.items() if (match := re.match(pattern, sentence))]
        assert len(found) == 1, f"No single check covers: {sentence}"
        check, match = found[0]
        assert check(run, *match.groups()), sentence


def test_every_claim_is_made_by_some_design():
    sentences = [sentence for design in DESIGNS for sentence in sentences_of(design)]
    assert [pattern for pattern in CLAIMS if not any(re.match(pattern, sentence) for sentence in sentences)] == []


@every_design
def test_the_references_are_exactly_the_works_that_are_cited(design):
    text, _, references = result_of(design).methods().rpartition("\n\n")
    cited = set(re.findall(r"[(;] ?(?:after )?([A-Z][^();]* \d{4})\)", text))
    assert sorted(REFERENCES[citation] for citation in cited) == references.splitlines()
    assert "arXiv:2604.27307" in references
