"""Log-likelihoods and information criteria, for NumPy and JAX arrays alike."""

import math
from typing import Any

CRITERIA = ("aicc", "aic", "bic")


def log_likelihood(loss: Any, count: Any, log_scale: Any) -> Any:
    """From the profile loss of data that were divided by exp(`log_scale`)."""
    return -count * (loss + log_scale + 0.5 * (1 + math.log(2 * math.pi)))


def criterion(name: str, loglik: Any, count: Any, estimated: Any) -> Any:
    """AIC, AICc or BIC. The variance counts as one more parameter; AICc may be infinite."""
    xp = loglik.__array_namespace__()
    k = estimated + 1
    if name == "bic":
        return k * xp.log(xp.maximum(count, 1)) - 2 * loglik
    aic = 2 * k - 2 * loglik
    if name == "aic":
        return aic
    spare = count - k - 1
    return xp.where(spare > 0, aic + 2 * k * (k + 1) / xp.maximum(spare, 1), xp.inf)
