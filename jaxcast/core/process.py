"""A seasonal ARIMA process with known coefficients."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float

from jaxcast import limits
from jaxcast.core import equation, roots
from jaxcast.core.factors import Terms
from jaxcast.core.fields import (
    NAMES,
    SEASONAL,
    after_leading_one,
    by_season,
    checked_field,
    checked_period,
    finite_numbers,
)
from jaxcast.core.inputs import Numbers, common_batch, is_traced
from jaxcast.errors import InputError
from jaxcast.limits import is_list

_LEAVES = NAMES[:6]


@jax.tree_util.register_pytree_with_keys_class
@dataclass(frozen=True, init=False, eq=False)
class Process:
    """φ(B) Φ(Bˢ) (∇ᵈ ∇ₛᴰ yₜ - mean) = θ(B) Θ(Bˢ) eₜ, with shocks of variance `sigma2`.

    The signs are those of R and statsmodels: φ(B) = 1 - φ₁B - ... and θ(B) = 1 + θ₁B + ...
    Coefficients lie on the last axis; the axes before it, and all axes of `mean` and `sigma2`,
    broadcast to a batch of processes. It is a pytree in which `d`, `D` and `period` are static.

    A process prints as its equation. One that JAX has put together from arrays may hold a
    gradient or standard errors, so it prints its fields; if it is a model, ask for `equation()`.

    Args:
        ar: φ₁, φ₂, ...
        ma: θ₁, θ₂, ...
        sar: Φ₁, Φ₂, ...
        sma: Θ₁, Θ₂, ...
        d: The number of plain differences, at most 5.
        D: The number of seasonal differences, at most 5.
        period: The steps in a season, at most 2,500. With a list of periods the model has a Φ, a
            Θ and a D for each season: `sar`, `sma` and `D` then have an entry for each, or are
            left out, and read back as tuples.
        mean: The mean of the differenced series: the level, or with one difference the drift.
        sigma2: The variance of the shocks.

    Raises:
        InputError: If a field is not finite, the batch shapes do not broadcast, or the longest
            lag, differences included, is above 8,000.

    Example:
        >>> import jaxcast as jc
        >>> print(jc.Process(ar=[0.5], mean=3))
        ARIMA(1,0,0): (1 - 0.5B)(yₜ - 3) = eₜ,  σ² = 1
        >>> hourly = jc.Process(sar=[[], [0.2]], sma=[[-0.5], []], D=[1, 0], period=[24, 168])
        >>> print(hourly)
        ARIMA(0,0,0)(0,1,1)[24](1,0,0)[168]: (1 - 0.2B¹⁶⁸)(1 - B²⁴) yₜ = (1 - 0.5B²⁴) eₜ,  σ² = 1
        >>> hourly.D
        (1, 0)
    """

    ar: Float[Array, "... p"]
    ma: Float[Array, "... q"]
    sar: Float[Array, "... P"] | tuple[Array, ...]
    sma: Float[Array, "... Q"] | tuple[Array, ...]
    d: int
    D: int | tuple[int, ...]
    period: int | tuple[int, ...]
    mean: Float[Array, "..."]
    sigma2: Float[Array, "..."]

    # This stays out of the pytree's structure, which a process must share with its gradient.
    _known_to_be_a_model: ClassVar[bool] = True

    def __init__(
        self,
        ar: Numbers = (),
        ma: Numbers = (),
        sar: Numbers = (),
        sma: Numbers = (),
        d: int = 0,
        D: int | Sequence[int] = 0,
        period: int | Sequence[int] = 1,
        mean: Numbers = 0.0,
        sigma2: Numbers = 1.0,
    ) -> None:
        self._set(ar=ar, ma=ma, sar=sar, sma=sma, d=d, D=D, period=period, mean=mean, sigma2=sigma2)

    @classmethod
    def from_box_jenkins(cls, *, intercept: Numbers = 0.0, **fields: Any) -> "Process":
        """Read the notation of Box and Jenkins, in which θ(B) = 1 - θ₁B - ...

        Args:
            intercept: The constant of the equation, φ(1) Φ(1) · mean.
            **fields: As for `Process`, but for `mean`. MA terms carry a minus sign.

        Returns:
            The same process, with the signs of `Process`.

        Example:
            >>> import jaxcast as jc
            >>> print(jc.Process.from_box_jenkins(ar=[0.5], ma=[0.3], intercept=2))
            ARIMA(1,0,1): (1 - 0.5B)(yₜ - 4) = (1 - 0.3B) eₜ,  σ² = 1
        """
        if "mean" in fields:
            raise InputError("The Box-Jenkins form has an intercept, not a mean. Give intercept=.")
        m = cls(mean=finite_numbers("intercept", intercept), **fields)
        level = jnp.asarray(prod(1 - x.ar.sum(-1) for x in terms_of(m)))
        unit_root = jnp.abs(level) < 8 * jnp.finfo(level.dtype).eps
        undefined = unit_root & (m.mean != 0)
        if not is_traced(undefined) and undefined.any():
            raise InputError(
                "The AR polynomial has a unit root, so the intercept gives no mean. "
                "Take the factor 1 - B out of it and raise d by one."
            )
        mean = jnp.where(undefined, jnp.nan, m.mean / jnp.where(unit_root, 1, level))
        return m.replace(ma=-m.ma, sma=jax.tree.map(jnp.negative, m.sma), mean=mean)

    @classmethod
    def from_polynomials(
        cls,
        ar: Numbers = (1,),
        ma: Numbers = (1,),
        sar: Numbers = (1,),
        sma: Numbers = (1,),
        **fields: Any,
    ) -> "Process":
        """Read whole lag polynomials, with their leading 1.

        Args:
            ar: φ(B), such as `[1, -0.5]` for 1 - 0.5B.
            ma: θ(B).
            sar: Φ(Bˢ) in powers of Bˢ; with a list of periods, one for each.
            sma: Θ(Bˢ), likewise.
            **fields: The other fields of `Process`.

        Returns:
            The process with these polynomials.

        Example:
            >>> import jaxcast as jc
            >>> print(jc.Process.from_polynomials(ar=[1, -0.5], d=1))
            ARIMA(1,1,0): (1 - 0.5B)(1 - B) yₜ = eₜ,  σ² = 1
        """
        period = checked_period(fields.get("period", 1))

        def seasonal(name: str, value: Any, sign: int) -> Numbers:
            if isinstance(period, int):
                return sign * after_leading_one(name, value)
            if isinstance(value, tuple) and len(value) == 1 and not is_list(value[0]):
                value = [value] * len(period)  # the default
            return [sign * after_leading_one(name, x) for x in by_season(name, value, len(period))]

        return cls(
            -after_leading_one("ar", ar),
            after_leading_one("ma", ma),
            seasonal("sar", sar, -1),
            seasonal("sma", sma, 1),
            **fields,
        )

    def replace(self, **changes: Any) -> "Process":
        """Change some fields.

        Args:
            **changes: New values, as for `Process`.

        Returns:
            A changed copy.

        Example:
            >>> import jaxcast as jc
            >>> print(jc.Process(ar=[0.5], d=1).replace(d=0))
            ARIMA(1,0,0): (1 - 0.5B) yₜ = eₜ,  σ² = 1
        """
        period = checked_period(changes.get("period", self.period))
        if np.shape(period) != np.shape(self.period):
            changes = self._unused_seasonal_fields(changes) | changes
        changed = copy.copy(self)
        changed._set(**changes)
        return changed

    def broadcast(self) -> "Process":
        """Give every field all the batch axes, so that it can be indexed or mapped over.

        Returns:
            A copy with the same values.

        Example:
            >>> import jaxcast as jc
            >>> jc.Process(ar=[[0.1], [0.2]]).broadcast().sigma2.shape
            (2,)
        """
        batch = self.batch_shape
        return map_fields(
            lambda x, core_axes: jnp.broadcast_to(x, batch + x.shape[x.ndim - core_axes :]), self
        )

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape that the leading axes of all fields broadcast to.

        Example:
            >>> import jaxcast as jc
            >>> jc.Process(ar=[[0.1], [0.2]]).batch_shape
            (2,)
        """
        lagged = (jnp.shape(c)[:-1] for x in terms_of(self) for c in (x.ar, x.ma))
        return common_batch(*lagged, jnp.shape(self.mean), jnp.shape(self.sigma2))

    def is_stationary(self) -> Bool[Array, "..."]:
        """Whether there are no differences and every AR root lies outside the unit circle.

        To test the AR part of an integrated process, ask `m.replace(d=0, D=0)`.

        Returns:
            A boolean for each process in the batch. It takes only arithmetic, on any device.

        Example:
            >>> import jaxcast as jc
            >>> print(jc.Process(ar=[[0.5], [1.5]]).is_stationary())
            [ True False]
        """
        stable = roots.all_stable([-x.ar for x in terms_of(self)]) & (not difference_lags(self))
        return jnp.broadcast_to(stable, self.batch_shape)

    def is_invertible(self) -> Bool[Array, "..."]:
        """Whether every MA root lies outside the unit circle.

        Returns:
            A boolean for each process in the batch.

        Example:
            >>> import jaxcast as jc
            >>> print(jc.Process(ma=[[0.5], [-1]]).is_invertible())
            [ True False]
        """
        return jnp.broadcast_to(roots.all_stable([x.ma for x in terms_of(self)]), self.batch_shape)

    def ar_roots(self) -> Complex[Array, "... roots"]:
        """The roots of φ(B) Φ(Bˢ), without the differences.

        Factors of order 2 and above use JAX's general eigenvalue routine, which not every
        accelerator has.

        Returns:
            The p + P·s complex roots, smallest modulus first. A last coefficient of 0 gives an
            infinite root.

        Example:
            >>> import jaxcast as jc
            >>> print(abs(jc.Process(ar=[0.5]).ar_roots()))
            [2.]
        """
        terms = terms_of(self)
        periods = tuple(x.period for x in terms)
        return roots.all_roots([-x.ar for x in terms], periods, self.batch_shape)

    def ma_roots(self) -> Complex[Array, "... roots"]:
        """The roots of θ(B) Θ(Bˢ).

        Returns:
            The q + Q·s complex roots, as `ar_roots` gives them.

        Example:
            >>> import jaxcast as jc
            >>> print(abs(jc.Process(ma=[0.25]).ma_roots()))
            [4.]
        """
        terms = terms_of(self)
        periods = tuple(x.period for x in terms)
        return roots.all_roots([x.ma for x in terms], periods, self.batch_shape)

    def equation(self) -> str:
        """Write the process out, also if it came from `jit`, `tree.map` or an optimiser.

        Returns:
            The orders and the equation; for a batch, the orders and its shape.

        Example:
            >>> import jax
            >>> import jaxcast as jc
            >>> halved = jax.tree.map(lambda x: x / 2, jc.Process(ar=[0.5]))
            >>> print(halved)
            Process(ar=[0.25], mean=0., sigma2=0.5)
            >>> print(halved.equation())
            ARIMA(1,0,0): (1 - 0.25B) yₜ = eₜ,  σ² = 0.5
        """
        terms = terms_of(self)
        if self.batch_shape:
            return f"{equation.orders(terms)}, a batch of shape {self.batch_shape}"
        written = equation.equation(terms, float(self.mean), float(self.sigma2))
        return f"{equation.orders(terms)}: {written}"

    def __str__(self) -> str:
        leaves = jax.tree.leaves([vars(self)[name] for name in _LEAVES], lambda x: x is None)
        if is_traced(leaves) or not all(isinstance(x, Array | np.ndarray) for x in leaves):
            return repr(self)
        if self._known_to_be_a_model:
            return self.equation()
        return equation.listing({name: getattr(self, name) for name in NAMES})

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        """The arrays by name, and the static fields. JAX calls this."""
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in _LEAVES]
        return leaves, (self.d, self.D, self.period)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Any) -> "Process":
        """Undo `tree_flatten_with_keys`. JAX calls this."""
        # Leaves may be gradients, axis numbers or placeholders, so nothing is checked.
        process = object.__new__(cls)
        vars(process).update(zip(NAMES, (*leaves, *static), strict=True))
        vars(process)["_known_to_be_a_model"] = False
        return process

    def _unused_seasonal_fields(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Defaults for a new number of seasons. A term in use would have no season to go to."""
        seasons = terms_of(self)[1:]
        used = {
            "sar": any(x.ar.shape[-1] for x in seasons),
            "sma": any(x.ma.shape[-1] for x in seasons),
            "D": any(x.differences for x in seasons),
        }
        for name in SEASONAL:
            if used[name] and name not in changes:
                raise InputError(f"The new period changes the seasons, so give {name} anew too.")
        return {"sar": (), "sma": (), "D": 0}

    def _set(self, **fields: Any) -> None:
        if "period" in fields:
            vars(self)["period"] = checked_period(fields.pop("period"))
        for name, value in fields.items():
            vars(self)[name] = checked_field(name, value, self.period)
        terms = terms_of(self)
        if any(x.period == 1 and any(x.orders) for x in terms[1:]):
            raise InputError("Seasonal terms need a period of 2 or more, such as period=12.")
        p, d, q = np.sum([x.period * np.array(x.orders) for x in terms], 0)
        limits.whole_number("The longest lag of the process", max(p + d, q), 0, limits.MAX_LAG)
        common_batch(self.batch_shape)


def terms_of(m: Process) -> tuple[Terms, ...]:
    """The plain terms of `m`, then those of each season."""
    fields: tuple[Any, ...] = (m.sar, m.sma, m.D, m.period)
    seasons = map(Terms, *fields) if isinstance(m.period, tuple) else [Terms(*fields)]
    return (Terms(m.ar, m.ma, m.d, 1), *seasons)


def from_terms(terms: Sequence[Terms], mean: Any, sigma2: Any, listed: bool = False) -> Process:
    """Undo `terms_of`, without checks. The result prints its fields until it is `as_model`.

    The seasonal fields are tuples if there are several seasons, or if `listed`.
    """
    plain, *seasons = terms
    seasonal: Sequence[Any]
    if listed or len(seasons) > 1:
        seasonal = [tuple(getattr(x, name) for x in seasons) for name in Terms._fields]
    else:
        seasonal = seasons[0] if seasons else Terms(plain.ar[..., :0], plain.ma[..., :0], 0, 1)
    sar, sma, D, period = seasonal
    leaves = (plain.ar, plain.ma, sar, sma, mean, sigma2)
    return Process.tree_unflatten((plain.differences, D, period), leaves)


def map_fields(function: Callable[[Array, int], Array], m: Process) -> Process:
    """Apply `function(array, core_axes)` to each array. Coefficients have a core axis: lag."""
    mapped = copy.copy(m)
    for name in _LEAVES:
        core_axes = 0 if name in ("mean", "sigma2") else 1
        vars(mapped)[name] = jax.tree.map(lambda x, n=core_axes: function(x, n), getattr(m, name))
    return mapped


def as_model(m: Process) -> Process:
    """`m`, marked as holding coefficients, so that it prints as an equation."""
    marked = copy.copy(m)
    vars(marked)["_known_to_be_a_model"] = True
    return marked


def difference_lags(m: Process) -> list[int]:
    """The lag of each difference that `m` takes. Their sum is the observations used up."""
    return [x.period for x in terms_of(m) for _ in range(x.differences)]
