"""The paper's EM for two classes, with x in both membership and the hazard."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp


def log_prior(alpha, x):
    """Equation (1). Class 1 has a logit of zero."""
    logit = alpha[0] + x @ alpha[1:]
    return log_softmax(np.c_[np.zeros(len(x)), logit], axis=1)


def log_risk(gamma, x):
    """Equation (2). Class 2 adds an intercept and slopes to those of class 1."""
    p = x.shape[1]
    first = x @ gamma[:p]
    return np.c_[first, first + gamma[p] + x @ gamma[p + 1 :]]


def risk_set_sums(gamma, tau, t, x):
    """At each subject's time, the summed posterior mean risk of those at risk."""
    mean_risk = (tau * np.exp(log_risk(gamma, x))).sum(axis=1)
    return (t[:, None] <= t) @ mean_risk


def breslow_jumps(gamma, tau, t, d, x):
    """Equation (7): what each subject's event adds to the cumulative baseline."""
    return d / risk_set_sums(gamma, tau, t, x)


def weighted_multinomial_logit(alpha, tau, x):
    """The second term of equation (8)."""
    return (tau * log_prior(alpha, x)).sum()


def weighted_partial_likelihood(gamma, tau, t, d, x):
    """The first term of equation (8). Each event counts once, so no ties arise."""
    mean_log_risk = (tau * log_risk(gamma, x)).sum(axis=1)
    return d @ (mean_log_risk - np.log(risk_set_sums(gamma, tau, t, x)))


def e_step(alpha, gamma, jumps, t, d, x):
    """Equation (6), and the log-likelihood (4) if no event times are tied."""
    eta = log_risk(gamma, x)
    cumhaz = (t[:, None] >= t) @ jumps
    joint = log_prior(alpha, x) + d[:, None] * eta - cumhaz[:, None] * np.exp(eta)
    marginal = logsumexp(joint, axis=1)
    return np.exp(joint - marginal[:, None]), marginal.sum() + np.log(jumps[d]).sum()


def maximise(objective, start, *data):
    return minimize(lambda b: -objective(b, *data), start, jac="3-point", tol=1e-7).x


def em(t, d, x):
    """The estimates and their log-likelihood. Early exits start in class 2."""
    alpha, gamma = np.zeros(x.shape[1] + 1), np.zeros(2 * x.shape[1] + 1)
    early = t < np.median(t)
    tau, llf, before = np.c_[~early, early] * 0.6 + 0.2, -np.inf, np.nan
    while not abs(llf - before) < 1e-9:
        alpha = maximise(weighted_multinomial_logit, alpha, tau, x)
        gamma = maximise(weighted_partial_likelihood, gamma, tau, t, d, x)
        jumps = breslow_jumps(gamma, tau, t, d, x)
        before = llf
        tau, llf = e_step(alpha, gamma, jumps, t, d, x)
    return np.r_[alpha, gamma], llf
