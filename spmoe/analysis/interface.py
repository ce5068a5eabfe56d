"""`spmoe.fit` and `spmoe.load`, which the command line also calls."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from spmoe.analysis.analysing import Estimation, analyse
from spmoe.analysis.inputs.sample import read_sample
from spmoe.analysis.model_file import load_model, model_path
from spmoe.analysis.options.messages import reporting_to
from spmoe.analysis.options.settings import DECLARATIONS, FitSettings
from spmoe.analysis.outputs import folder
from spmoe.analysis.result import Fit, Location
from spmoe.data.reading.options import as_list


def fit(
    formula: str,
    data: Any,
    *,
    gate: str | None = None,
    spread: str | None = None,
    shared: str | None = None,
    experts: int | str | Iterable[int] = (1, 2, 3),
    errors: str | Iterable[str] = "auto",
    criterion: str = "bic",
    subset: str | None = None,
    weights: str | None = None,
    survey_weights: str | None = None,
    strata: str | None = None,
    psu: str | None = None,
    lonely_psu: str = "fail",
    left_censored: str | None = None,
    right_censored: str | None = None,
    groups: str | None = None,
    random: str | None = None,
    alternatives: bool = True,
    gate_penalty: str | None = None,
    starts: int | str = "auto",
    max_iter: int | None = None,
    min_scale: float | str = "auto",
    impute: int | None = None,
    impute_with: str | Sequence[str] | None = None,
    rival: int | None = None,
    robust: bool | None = None,
    bootstrap: int | None = None,
    level: float = 0.95,
    gate_reference: int | None = None,
    odds_ratios: bool = False,
    equality_tests: bool = False,
    marginal_effects: bool = False,
    original_scale: bool = False,
    seed: int = 0,
    jobs: int | str = 1,
    out: Location | None = None,
    id: str | Sequence[str] = (),
    **file_options: Any,
) -> Fit:
    """Fit a mixture of experts by formula. Each keyword is the flag of `spmoe fit`.

    Parameters
    ----------
    formula : str
        The response and the experts' covariates, such as "log(cost) ~ age + C(sex)".
    data : pandas, polars or Arrow frame, or path
        Integers and floats are numbers. Text, booleans and categoricals are categories.
    gate : str, optional
        The gate's covariates, or "1" for constant proportions. By default the formula's, or with
        `groups` those of them that are constant within groups.
    spread : str, optional
        Terms in which the logarithm of each expert's scale is linear.
    shared : str, optional
        Terms of the formula that have one coefficient for all experts.
    experts : int or list of int
        The numbers of experts to compare.
    criterion : {"bic", "icl"}
        What chooses among the fits. The ICL is BIC plus the entropy of the classification, where
        flexmix and mclust add twice the entropy.
    errors : str or list of str
        An error family of `MixtureOfExperts`, or several to compare at every number of experts.
        "auto" compares "npmle" with "skew-npmle", or with `random` "normal", "t" and "npmle".
    subset : str, optional
        A comparison, such as "age >= 65". Only the rows where it holds are fitted. The others stay
        in a survey's design, which gives the standard errors of a domain.
    weights : str, optional
        A column that counts repeated rows.
    survey_weights, strata, psu : str, optional
        The columns that describe a complex sample. Each may be given alone.
    lonely_psu : {"fail", "adjust", "average", "certainty"}
        How to treat a stratum with one PSU.
    left_censored, right_censored : str, optional
        A 0/1 column or a comparison, such as "hours <= 0". Where it holds, the response is known
        only to be at most, or at least, the one recorded.
    groups : str, optional
        A column of labels. All rows of a group come from one expert.
    random : str, optional
        Random effects of the groups: "1" for an intercept, or terms for slopes too. A formula's
        "(1 + year | id)" sets this and `groups`.
    alternatives : bool
        Set a chosen mixture against fewer experts with curves, interactions or a spread.
    gate_penalty : str, optional
        "firth" reduces the gate's bias and keeps it finite under separation.
    starts : int or "auto"
        Starts for each model. "auto" searches until the best optimum is confirmed.
    max_iter : int, optional
        The most iterations for a start, by default 5000.
    min_scale : float or "auto"
        The lower bound on error scales, in the response's units.
    seed : int
        Of the starts, resamples and imputations.
    jobs : int or "auto"
        Cores to use, or -1 for all. "auto" uses all if the work is large enough to gain, as the
        command does. The numbers do not depend on it.
    impute : int, optional
        Keep the rows that lack covariates, and pool this many imputations, such as 20.
    impute_with : str or list of str, optional
        Further columns that inform the imputations. They get no coefficient.
    rival : int, optional
        Report this one of the chosen fit's `rivals`, counted from 1, in its place.
    robust : bool, optional
        Use sandwich standard errors, not the observed information. That is the default with
        `groups` but no `random`, where they allow for correlation within groups, and with Laplace
        errors.
    bootstrap : int, optional
        Take standard errors from this many resamples.
    level : float
        The confidence level.
    gate_reference : int, optional
        The expert, counted from 1, that the gate's log-odds are against. By default the last.
    odds_ratios, equality_tests, marginal_effects : bool
        Also show these tables with the fit. The methods of these names work in any case.
    original_scale : bool
        Give the marginal effects in the response's own units, as after log(y).
    out : path, optional
        A folder for model.json, rows.csv, coefficients.csv and report.html, for `table` as
        table.tex, table.md and table.html, and with random effects for groups.csv.
    id : str or list of str, optional
        Columns to copy to `rows`, and to keep out of the formula's ".".
    **file_options
        As for `read_table`.
    """
    arguments = locals()
    with reporting_to() as reporter:
        settings = FitSettings(**{name: arguments[name] for name in DECLARATIONS})
        sample = read_sample(data, settings, as_list(id), file_options)
        if out is not None:
            folder.check_outputs(
                [Path(out, name) for name in folder.fit_files(settings)], sample.source.files
            )
        if settings.impute is None:
            analysis = analyse(sample, settings, reporter, Estimation())
        else:
            from spmoe.analysis.imputing import analyse_imputed  # scipy.optimize is slow to import

            analysis = analyse_imputed(sample, settings, reporter)
        if out is not None:
            folder.write_fit(Path(out), analysis)
    return Fit(analysis.saved, analysis)


def load(path: Location) -> Fit:
    """Read a model that `Fit.save` or `spmoe fit --out` wrote. Loading runs no code."""
    return Fit(load_model(model_path(Path(path))))
