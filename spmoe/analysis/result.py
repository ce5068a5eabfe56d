"""`Fit`: what `spmoe.fit` and `spmoe.load` return."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spmoe.analysis.analysing import Analysis
from spmoe.analysis.model_file import SavedModel, model_path, model_text
from spmoe.analysis.options.messages import reporting_to
from spmoe.analysis.outputs import folder, paper_table, printing
from spmoe.analysis.outputs.json_text import WarningRecord, warning_record
from spmoe.analysis.predicting import Request, predicted_rows
from spmoe.data.reading.options import as_list
from spmoe.files import write_text
from spmoe.inference.summary import Summary

if TYPE_CHECKING:  # these are slow to import, so each waits for its method
    from matplotlib.axes import Axes

    from spmoe.estimator.regressor import MixtureOfExperts
    from spmoe.estimator.selecting import Selection

Location = str | os.PathLike[str]


class Fit:
    """A model fitted by `spmoe.fit`, or read by `spmoe.load`.

    A saved file holds no rows, so a loaded model has only `model`, `predict` and `save`. A pickle
    or a deep copy keeps everything, the rows included.
    """

    def __init__(self, saved: SavedModel, analysis: Analysis | None = None) -> None:
        self.saved, self._analysis = saved, analysis

    @property
    def analysis(self) -> Analysis:
        """The fits with their data. Like `saved`, it is for use within spmoe."""
        if self._analysis is None:
            raise ValueError(
                "A loaded model holds no rows of data, so it can only predict. For its summary, "
                "rows or plots, call spmoe.fit on the data again."
            )
        return self._analysis

    @cached_property
    def model(self) -> "MixtureOfExperts":
        """The chosen estimator. Its X is the formula's design matrix."""
        from spmoe.estimator.regressor import MixtureOfExperts

        if self._analysis is None:
            return MixtureOfExperts.from_fitted(self.saved.fitted)
        if self._analysis.settings.rival is not None:
            return MixtureOfExperts.from_fitted(self.saved.fitted, *self._analysis.sample.observed)
        return self.selection.best

    @cached_property
    def selection(self) -> "Selection":
        """The fits that were compared.

        Its `table` has each number of experts with its best family, and `comparison` every fit.
        """
        from spmoe.estimator.selecting import Selection

        return Selection.from_comparison(self.analysis.comparison, *self.analysis.sample.observed)

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out on the way from the data to the fit."""
        return list(self.analysis.notes)

    @property
    def warnings(self) -> list[WarningRecord]:
        """What changes how the result should be read: a "kind" and a "message" for each."""
        return [warning_record(caution) for caution in self.analysis.warnings]

    @property
    def rivals(self) -> pd.DataFrame:
        """The optima that fit about as well as the chosen one, and assign the rows differently.

        `gap` is how much lower a rival's log-likelihood is, and `agreement` the share of the data
        that it assigns as the chosen optimum does.
        """
        return self.analysis.rivals

    @property
    def alternatives(self) -> pd.DataFrame:
        """The models with fewer experts that a chosen mixture was set against, the best first.

        `formula`, `spread`, `gate`, `shared`, `random`, `experts` and `errors` are the options that
        fit one. Its `criterion` includes the `jacobian` that puts it on the scale of this fit's
        response. It `wins` if it is better even with its `penalty`, for the search that found it.
        """
        return self.analysis.verdict.table

    def rival(self, number: int = 1) -> "Fit":
        """Return the fit at one of the `rivals`, counted from 1."""
        with reporting_to():
            analysis = self.analysis.with_settings(rival=number)
        return Fit(analysis.saved, analysis)

    @property
    def rows(self) -> pd.DataFrame:
        """Each row's status, prediction, cluster and outlier score, on the data's own index."""
        return self.analysis.rows.copy()

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's cluster, random effects and outlier score; empty without random effects."""
        return self.analysis.groups.copy()

    def summary(
        self,
        *,
        level: float | None = None,
        bootstrap: int | None = None,
        robust: bool | None = None,
        gate_reference: int | None = None,
    ) -> Summary:
        """Return the coefficients with their uncertainty. Keywords replace those of the fit."""
        return self._summarized(level, bootstrap, robust, gate_reference).summary

    def table(
        self,
        format: str = "frame",
        *,
        caption: str | None = None,
        label: str | None = None,
        decimals: int | None = None,
        level: float | None = None,
        bootstrap: int | None = None,
        robust: bool | None = None,
        gate_reference: int | None = None,
    ) -> Any:
        """Return the experts side by side, with their shares and the gate, for a paper.

        Parameters
        ----------
        format : {"frame", "latex", "markdown", "html"}
            The last three give text, with a note on the model and its warnings. The LaTeX needs
            only booktabs. The frame has `part` and `term`, and for each expert k the unrounded
            `estimate_k`, `lower_k` and `upper_k`.
        caption : str, optional
            Plain text. By default it names the response.
        label : str, optional
            LaTeX's label, after "tab:", or HTML's id. By default "experts".
        decimals : int, optional
            By default each row has enough for two digits of its shortest margin of error.
        level, bootstrap, robust, gate_reference : as in `spmoe.fit`, optional
            These replace the fit's own.
        """
        style = paper_table.Style(caption, label, decimals)
        style.check(format)
        analysis = self._summarized(level, bootstrap, robust, gate_reference)
        frame = paper_table.table_frame(analysis)
        if format == "frame":
            return frame
        return paper_table.table_text(analysis, frame, format, style)

    def odds_ratios(self) -> pd.DataFrame:
        """Return the gate as ratios of each expert's odds against the reference expert."""
        return self.analysis.odds_ratios.copy()

    def equality_tests(self) -> pd.DataFrame:
        """Return for each term a Wald test that its coefficients are the same in all experts."""
        return self.analysis.equality_tests.copy()

    def marginal_effects(self, *, original_scale: bool | None = None) -> pd.DataFrame:
        """Return each variable's average effect on the mean, through gate and experts together.

        A number has a slope, through every term that uses it. A 0/1 column has the change from 0
        to 1, and a category the change from the reference level. `note` says why a value is blank.
        With `original_scale`, the effects are in the units of the column that the formula
        transforms.
        """
        with reporting_to():
            if original_scale is None:
                return self.analysis.marginal_effects.copy()
            return self.analysis.effects(original_scale)

    def predict(
        self,
        data: Any,
        *,
        interval: float | None = None,
        quantiles: float | Sequence[float] = (),
        exceeds: float | Sequence[float] = (),
        original_scale: bool = False,
        known: Any = None,
        id: str | Sequence[str] = (),
        **file_options: Any,
    ) -> pd.DataFrame:
        """Return the columns of `spmoe predict`, on the index of `data`.

        Parameters
        ----------
        data : data frame or path
            It needs the covariates. Rows with a response also get a cluster and an outlier score.
        interval : float, optional
            The level of a central prediction interval.
        quantiles : list of float, optional
        exceeds : list of float, optional
            Values of the response. Each gets a column with the probability of exceeding it.
        original_scale : bool
            Undo the formula's transform of the response, such as log(y), in every column.
        known : data frame or path, optional
            For a model with groups: observed rows, which tell each group's expert and random
            effects.
        id : str or list of str, optional
            Columns to copy to the result.
        **file_options
            As for `read_table`.
        """
        with reporting_to() as reporter:
            request = Request(interval, as_list(quantiles), as_list(exceeds), original_scale)
            table, cautions = predicted_rows(
                self.saved, data, request, known, as_list(id), file_options
            )
            for caution in cautions:
                reporter.note(reporter.spell(str(caution)), caution.kind)
        return table

    def plot(self, kind: str = "fit", **options: Any) -> "Axes":
        """Draw the fitted rows with `spmoe.plots.plot_<kind>`, which takes the options.

        The kinds are "fit", "gate", "criteria", "qq", "error_density", "scales" and "gradient".
        For the first two, `feature` may be a variable of the formula, and every term that holds it
        follows it. "fit" then has confidence bands, and takes `original_scale`.
        """
        from spmoe.analysis.outputs.plotting import plot

        return plot(self.analysis, kind, **options)

    def save(self, path: Location) -> None:
        """Write the model for `spmoe.load` and `spmoe predict`, to a file or into a folder."""
        write_text(self._checked(model_path(Path(path))), model_text(self.saved))

    def report(self, path: Location) -> None:
        """Write the summary and the plots as one HTML page that needs no other file."""
        from spmoe.analysis.outputs.page import render_page

        write_text(self._checked(Path(path)), render_page(self.analysis))

    def __reduce__(self) -> tuple[type["Fit"], tuple[SavedModel, Analysis | None]]:
        # A pickled estimator leaves its rows behind, so a copy makes its own from the analysis.
        return Fit, (self.saved, self._analysis)

    def __repr__(self) -> str:
        if self._analysis is None:
            return printing.saved_text(self.saved)
        return printing.readable_text(self._analysis, with_notes=True)

    def _repr_html_(self) -> str | None:
        return None if self._analysis is None else printing.html_fragment(self._analysis)

    def _summarized(
        self, level: float | None, bootstrap: int | None, robust: bool | None, reference: int | None
    ) -> Analysis:
        changes = dict[str, Any]()
        if bootstrap is not None or robust:
            changes |= {"bootstrap": None, "robust": None}
        given = {"level": level, "bootstrap": bootstrap, "robust": robust}
        given["gate_reference"] = reference
        changes |= {name: value for name, value in given.items() if value is not None}
        if not changes:
            return self.analysis
        with reporting_to():
            return self.analysis.with_settings(**changes)

    def _checked(self, path: Path) -> Path:
        inputs = [] if self._analysis is None else self._analysis.sample.source.files
        folder.check_outputs([path], inputs, "Choose another path.")
        return path
