"""The paper's likelihood and ECM steps in plain NumPy and SciPy, to check the kernels against."""

import numpy as np
from scipy import optimize, special, stats

FAMILIES = ["normal", "t", "npmle"]


def draw(seed, n=200, n_experts=2, n_covariates=2, df=4):
    """Return X, y and labels from well-separated experts under a gentle gate."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, n_covariates))
    log_odds = X @ rng.standard_normal((n_covariates, n_experts))
    labels = (log_odds + rng.gumbel(size=(n, n_experts))).argmax(axis=1)
    means = 8 * np.arange(n_experts) + X @ rng.standard_normal((n_covariates, n_experts))
    return X, means[np.arange(n), labels] + 0.5 * rng.standard_t(df, n), labels


def with_intercept(X):
    return np.column_stack([np.ones(len(X)), X])


def residuals(model, X, y):
    return y[:, None] - model.intercept_ - X @ model.coef_.T


def normal_terms(residual, scales, weights):
    return stats.norm.logpdf(residual[:, None], scale=scales) + np.log(weights)


def log_joint(model, X, y):
    joint = special.log_softmax(model.gate_intercept_ + X @ model.gate_coef_.T, axis=1)
    for k, residual in enumerate(residuals(model, X, y).T):
        if model.errors == "t":
            joint[:, k] += stats.t.logpdf(residual, model.df_[k], scale=model.scales_[k][0])
        else:
            terms = normal_terms(residual, model.scales_[k], model.scale_weights_[k])
            joint[:, k] += special.logsumexp(terms, axis=1)
    return joint


def log_likelihood(model, X, y):
    return special.logsumexp(log_joint(model, X, y), axis=1).sum()


def e_step(model, X, y):
    return special.softmax(log_joint(model, X, y), axis=1)


def directional_derivative(residual, weights, scales, scale_weights, grid):
    density = special.logsumexp(normal_terms(residual, scales, scale_weights), axis=1)
    log_ratio = stats.norm.logpdf(residual, scale=grid[:, None]) - density
    return np.exp(log_ratio + np.log(weights + 1e-300)).sum(axis=1) - weights.sum()


def gate_step(X, posterior, firth=False):
    """Return the (K, p + 1) multinomial-logit fit, by a general-purpose optimizer."""
    design, n_free = with_intercept(X), posterior.shape[1] - 1

    def gate(flat):
        return np.vstack([flat.reshape(n_free, -1), np.zeros(design.shape[1])])

    def loss(flat):
        log_prob = special.log_softmax(design @ gate(flat).T, axis=1)
        value = (posterior * log_prob).sum()
        if firth:
            p = np.exp(log_prob[:, :-1])
            variance = p[:, :, None] * (np.eye(n_free) - p[:, None, :])
            information = np.einsum("iab,ij,im->ajbm", variance, design, design)
            value += 0.5 * np.linalg.slogdet(information.reshape(len(flat), -1))[1]
        return -value

    start = np.zeros(n_free * design.shape[1])
    return gate(optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-8}).x)


def expert_step(model, X, y, posterior):
    """Return the (K, p + 1) weighted least-squares fits."""
    rows = []
    for k, residual in enumerate(residuals(model, X, y).T):
        scales = model.scales_[k]
        if model.errors == "t":
            precision = 1 / (model.df_[k] * scales[0] ** 2 + residual**2)
        else:
            tau = special.softmax(normal_terms(residual, scales, model.scale_weights_[k]), axis=1)
            precision = tau @ scales**-2
        root = np.sqrt(posterior[:, k] * precision)
        rows.append(np.linalg.lstsq(with_intercept(X) * root[:, None], y * root)[0])
    return np.array(rows)


def gate_of(model):
    return np.column_stack([model.gate_intercept_, model.gate_coef_])


def experts_of(model):
    return np.column_stack([model.intercept_, model.coef_])
