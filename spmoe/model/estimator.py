"""The scikit-learn estimator."""

from sklearn.base import BaseEstimator, RegressorMixin

from spmoe.model.core import MixtureModel


class MixtureOfExperts(MixtureModel, RegressorMixin, BaseEstimator):
    """Linear experts under a multinomial-logit gate, with Normal, t or nonparametric errors.

    Parameters
    ----------
    n_experts : int, default 2
        The number of experts, K.
    errors : {"npmle", "t", "normal"}, default "npmle"
        Each expert's errors: any scale mixture of Normals, estimated by nonparametric maximum
        likelihood; Student's t with estimated degrees of freedom; or Normal.
    n_init : int, default 10
        The number of starts.
    init : {"mixed", "random"}, default "mixed"
        Starts of several kinds, or random partitions only.
    screen_starts : bool, default True
        Stop starts that repeat another or trail far behind. False runs all to convergence.
    min_scale : "auto" or float, default "auto"
        The lower bound on scales, in the units of y. "auto" is a fraction of `pilot_scale_`.
    min_scale_fraction : float, optional
        That fraction; by default 0.4 for "npmle" and 0.05 for the others.
    min_df : float, default 1.0
        The lower bound on the degrees of freedom of "t". The upper bound is 200.
    gate_penalty : {None, "firth"}, default None
        "firth" adds Jeffreys' prior, which reduces the gate's bias and keeps it finite.
    gate_bound : float, default 100.0
        The bound on the root mean square, over rows and pairs of experts, of the gate's log-odds.
    expert_features, gate_features : list of str or int, optional
        The columns of X that the experts and the gate use; by default all. With
        ``gate_features=[]`` the model is a plain mixture of regressions.
    max_iter : int, default 5000
        The most ECM iterations for a start.
    tol : float, default 1e-10
        Stop when three iterations gain less than this in the objective per row, and NPMLE's
        directional derivative per row is below its square root.
    n_jobs : int, optional
        Threads over the starts; -1 for all cores. The result does not depend on it.
    random_state : int or NumPy generator, optional
        Seeds the starts.

    Attributes
    ----------
    intercept_, coef_ : arrays of shape (K,) and (K, p)
        Experts are in descending order of `proportions_`; equal ones in ascending order of their
        prediction at the mean of the covariates. Columns left out have zeros.
    gate_intercept_, gate_coef_ : arrays of shape (K,) and (K, p)
        Log-odds against the last expert, whose entries are zero.
    scales_, scale_weights_ : lists of K arrays
        Each expert's ascending scales and their weights; one each for "normal" and "t".
    df_ : array of shape (K,)
        For "t" only.
    proportions_ : array of shape (K,)
        The mean posterior probabilities.
    log_likelihood_, objective_ : float
        Without and with the gate's penalty.
    history_ : array of shape (n_iter_ + 1,)
        The kept start's objective, before and after each iteration.
    starts_ : data frame
        A row per start, whose status is "converged", "max_iter", "degenerate", "duplicate" or
        "dropped".
    n_parameters_, n_iter_, n_features_in_ : int
    min_scale_, pilot_scale_ : float
    converged_, degenerate_, gate_separated_ : bool
        Each trouble also gives a `FitWarning`.
    """
