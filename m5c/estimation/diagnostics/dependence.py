"""Warn about rows that are not independent: clusters that were not named, too few clusters, or ones that confound."""

from collections.abc import Iterator

import numpy as np

from m5c._utils.errors import InputError, listed, quoted
from m5c.data import clusters
from m5c.data.clusters import Groups, InferredClusters, has_repeated_values
from m5c.data.columns.column import Column
from m5c.data.design import Design
from m5c.data.encoding import source_columns
from m5c.data.treatment import read_arms
from m5c.estimation.diagnostics.finding import Finding, Kind
from m5c.estimation.fit import Fit

# With fewer clusters than this in either group, a cluster-robust standard error tends to be too small.
FEW_CLUSTERS = 20
# The clusters look like a confounder above this chi-squared statistic with one degree of freedom (p < 0.001).
CONFOUNDING_CHI_SQUARED = 12
# The treatment looks assigned to whole groups only if each arm has this many groups of more than one row.
MIN_GROUPS_PER_ARM = 5
# Only this many of the columns that the match does not use are searched for an identifier, to bound the time.
MAX_UNUSED_COLUMNS = 100

_NAME_THE_CLUSTER = "Name the column that identifies them with cluster=... (--cluster)."


def find_warnings(fit: Fit) -> Iterator[Finding]:
    """Yield the warnings about the independence of the rows. There is at most one about unnamed clusters."""
    design = fit.design
    if not design.has_outcome:
        return
    if design.cluster is None:
        finding = _inferred_clusters(fit) or _clusters_in_other_columns(fit) or _code_used_as_number(fit)
        if finding:
            yield finding
    elif fit.sample.clusters is not None:
        yield from _few_clusters(fit, design.cluster)
        yield from _confounding_clusters(fit, design.cluster)


def _few_clusters(fit: Fit, cluster: Column) -> Iterator[Finding]:
    """Yield a warning if the matched rows of either group come from too few clusters."""
    n_treated = len(np.unique(cluster.codes[fit.after.treated.rows]))
    n_control = len(np.unique(cluster.codes[fit.after.controls.rows]))
    if min(n_treated, n_control) < FEW_CLUSTERS:
        yield Finding(
            Kind.FEW_CLUSTERS,
            f"The matched treated units come from {n_treated:,} values of {quoted(cluster.name)}, and the controls "
            f"from {n_control:,}. With fewer than about {FEW_CLUSTERS} clusters in either group, the confidence "
            "interval is probably too short.",
            columns=(cluster.name,),
        )


def _confounding_clusters(fit: Fit, cluster: Column) -> Iterator[Finding]:
    """Yield a warning if a cluster's proportion treated predicts the residuals of its matched comparison rows."""
    n_clusters = len(cluster.levels)
    proportion_treated = np.bincount(cluster.codes, fit.design.is_treated) / cluster.counts
    # Each direction of matching has residuals of its own, from one tree for each subgroup.
    for swapped in (False, True):
        parts = [part for part in fit.matched_samples if part.sample.swapped == swapped]
        if not any(part.sample.bars_own_cluster for part in parts):
            continue
        codes = np.concatenate([cluster.codes[part.sets.rows] for part in parts])
        residuals = np.concatenate([part.prediction.errors[part.sets.places] for part in parts])
        sizes = np.bincount(codes, minlength=n_clusters)
        is_used = sizes > 0
        mean_residuals = np.bincount(codes, residuals, n_clusters)[is_used] / sizes[is_used]
        proportions = proportion_treated[is_used]
        if np.ptp(proportions) == 0 or np.ptp(mean_residuals) == 0:
            continue
        correlation = np.corrcoef(proportions, mean_residuals)[0, 1]
        if len(proportions) * correlation**2 > CONFOUNDING_CHI_SQUARED:
            yield Finding(
                Kind.CLUSTER_CONFOUNDS,
                f"In the values of {quoted(cluster.name)} that have more treated rows, the outcomes of the "
                f"{parts[0].sample.nouns.comparison_units} differ too, by more than the covariates explain.",
                f"To compare rows within each cluster, name {quoted(cluster.name)} in exact as well.",
                columns=(cluster.name,),
            )
            return


def _inferred_clusters(fit: Fit) -> Finding | None:
    """Return the warning that goes with `Sample.inferred_clusters`, which the fit has acted on."""
    for part in fit.matched_samples:
        inferred = part.sample.inferred_clusters
        if inferred is None:
            continue
        if fit.settings.method == "refined":
            models = "The tree and the outcome model therefore counted"
        else:
            models = "The outcome model behind the standard error therefore counted"
        return Finding(
            Kind.UNNAMED_CLUSTERS,
            f"{_evidence(inferred)} {models} each value once. If these rows are repeats of one person or members of "
            "one group, the confidence interval is still too short.",
            f"{_NAME_THE_CLUSTER} If the rows are independent, name a column that numbers the rows as the cluster, "
            "which turns this guess off.",
            columns=tuple(column.name for column in inferred.columns),
        )
    return None


def _evidence(inferred: InferredClusters) -> str:
    """Return the sentences that say why a column seems to identify clusters."""
    if inferred.shared_covariate is None:
        shared = "the treatment"
    else:
        shared = quoted(inferred.shared_covariate.name)
    if len(inferred.columns) == 1:
        opening = _rows_per_value(inferred.columns[0])
    else:
        names = listed([quoted(column.name) for column in inferred.columns])
        opening = f"{len(inferred.codes):,} rows share {inferred.codes.max() + 1:,} combined values of {names}."
    return (
        f"{opening} Rows with the same value tend to agree on {shared}, and their outcomes are correlated "
        f"(intraclass correlation {inferred.outcome_correlation:.2f})."
    )


def _rows_per_value(column: Column) -> str:
    return f"{column.counts.sum():,} rows share {len(column.levels):,} values of {quoted(column.name)}."


def _clusters_in_other_columns(fit: Fit) -> Finding | None:
    """Return a warning if a category, or a column that the match does not use, identifies clusters.

    The fit has not acted on such a column, so that an unused column never changes a result.
    """
    design = fit.design
    exact = {column.name for column in design.exact}
    unused = [column for column in _unused_columns(design) if column.name not in exact]
    identifiers = [column for column in unused if column.kind == "text" or column.is_whole]
    categories = [
        column for column in source_columns(design.features) if column.kind == "text" and column.name not in exact
    ]
    y = _outcome_within_arms(fit)

    correlations = clusters.outcome_correlations([*identifiers, *categories], np.arange(len(y)), y)
    for column, correlation in correlations.items():
        # A category that is a covariate is expected to predict the others, so it needs the stronger evidence.
        needed = clusters.CONSTANT_CORRELATION if column in categories else clusters.MOSTLY_CORRELATION
        inferred = clusters.confirm_by_design(column, correlation, design, needed)
        if inferred:
            return _unnamed_clusters_finding(column, _evidence(inferred))
    for column in identifiers:
        if _is_treated_whole(column, design.is_treated):
            evidence = f"{_rows_per_value(column)} Rows with the same value all have the same treatment."
            return _unnamed_clusters_finding(column, evidence)
        if _predicts_treatment_and_outcome(column, design.is_treated, y):
            return _unnamed_clusters_finding(column, _confounding_evidence(column))
    return None


def _unnamed_clusters_finding(column: Column, evidence: str) -> Finding:
    return Finding(
        Kind.UNNAMED_CLUSTERS,
        f"{evidence} If these rows are repeats of one person or members of one group, the confidence interval is too "
        "short.",
        _NAME_THE_CLUSTER,
        columns=(column.name,),
    )


def _code_used_as_number(fit: Fit) -> Finding | None:
    """Return a warning if a covariate of whole numbers confounds in a way that has nothing to do with their order."""
    design = fit.design
    exact = {column.name for column in design.exact}
    y = _outcome_within_arms(fit)
    for column in source_columns(design.features):
        if column.kind != "number" or column.name in exact or not has_repeated_values(column) or not column.is_whole:
            continue
        if clusters.may_be_imputed(column, design):
            continue
        if _predicts_treatment_and_outcome(column, design.is_treated, y):
            return Finding(
                Kind.CODE_AS_NUMBER,
                f"{quoted(column.name)} is matched on as a number, but behaves like a code. "
                f"{_confounding_evidence(column)}",
                "If it names sites or categories, put it in exact or categorical. If it names people or groups that "
                "recur, name it as the cluster.",
                columns=(column.name,),
            )
    return None


def _confounding_evidence(column: Column) -> str:
    return (
        f"{_rows_per_value(column)} Both the treatment and the outcome differ from one value to the next by more than "
        "chance or a smooth trend allows."
    )


def _predicts_treatment_and_outcome(column: Column, is_treated: np.ndarray, y: np.ndarray) -> bool:
    """Return whether both the treatment and the outcome are correlated within a column's values."""
    groups = Groups(column.codes)
    return groups.correlation(is_treated) > 0 and groups.correlation(y) > 0


def _is_treated_whole(column: Column, is_treated: np.ndarray) -> bool:
    """Return whether no value of a column occurs in both arms, although each arm has several that repeat."""
    proportions = Groups(column.codes).means(is_treated)
    n_treated_groups = np.count_nonzero(proportions == 1)
    n_control_groups = np.count_nonzero(proportions == 0)
    is_never_mixed = n_treated_groups + n_control_groups == len(proportions)
    return bool(is_never_mixed and min(n_treated_groups, n_control_groups) >= MIN_GROUPS_PER_ARM)


def _outcome_within_arms(fit: Fit) -> np.ndarray:
    """Return each row's outcome minus the mean of its arm, so that the effect itself does not look like clustering."""
    is_treated = fit.design.is_treated
    y = fit.design.tree_outcome(fit.sample.comparison.rows)
    arm_means = np.where(is_treated, y[is_treated].mean(), y[~is_treated].mean())
    return clusters.clip_outliers(y - arm_means)


def _unused_columns(design: Design) -> Iterator[Column]:
    """Yield the columns that have no role in the match, and that repeat their values as an identifier would."""
    frame = design.frame
    roles = design.roles
    used = {column.name for column in source_columns(design.features)}
    used_labels = {*used, roles.treatment, roles.outcome, roles.weights, roles.followup, roles.subgroups}
    positions = [
        position for position, label in enumerate(frame.columns) if label not in used_labels and str(label) not in used
    ]
    for position in positions[:MAX_UNUSED_COLUMNS]:
        cells = frame.iloc[:, position]
        try:
            if clusters.MIN_GROUPS <= cells.nunique() <= len(frame) / clusters.MIN_ROWS_PER_GROUP:
                yield read_arms(cells)
        except (InputError, TypeError, NotImplementedError):
            # A column that the match does not use may hold anything, such as lists.
            continue
