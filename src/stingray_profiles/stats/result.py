"""The outcome of one test."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Numbers
from .distributions import logp_with_trials, sigma_of

_SHOWN_DIFFERENCE = 0.05  # The textbook significance is printed if it differs by more sigmas than this.


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A test statistic and its significance. For a stack of profiles, each field is an array.

    Parameters
    ----------
    value : float
        The statistic as the textbooks define it, for white noise at the stated level; also ``float(result)``.
    logp : float
        Natural log of the chance that the noise of the data gives so strong a pulse.
    nharm : int, optional
        The number of harmonics: as asked for Z², the best one for H.
    dof : float, optional
        The degrees of freedom, for Z² and epoch folding.
    logp_white : float, optional
        Natural log of the chance that white noise at the stated level gives at least this value, if that differs.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> result = sp.BinnedPoissonProfile([150, 120, 80, 50, 80, 120]).z2n(1)
    >>> result
    Result(value=65.3333, p=6.5e-15, sigma=7.71, nharm=1, dof=2)
    >>> print(f"{result.with_trials(1e6).sigma:.1f}")
    5.7
    """

    value: Numbers
    logp: Numbers
    nharm: Numbers = None
    dof: Numbers = None
    logp_white: Numbers = None

    def __post_init__(self) -> None:
        for name, field in vars(self).items():
            if isinstance(field, np.ndarray | np.generic) and field.ndim == 0:
                object.__setattr__(self, name, field.item())

    @property
    def pvalue(self) -> Numbers:
        """The chance that noise gives so strong a pulse; 0 below 1e-308, where `logp` still holds."""
        return np.exp(self.logp)

    @property
    def sigma(self) -> Numbers:
        """The one-sided Gaussian equivalent of `logp`; negative where p is above one half."""
        return sigma_of(self.logp)

    @property
    def sigma_white(self) -> Numbers:
        """The textbook significance of `value`, in white noise at the stated level. Quote `sigma` instead."""
        return sigma_of(self.logp if self.logp_white is None else self.logp_white)

    def with_trials(self, n: float) -> "Result":
        """Return the same value, judged as the best of `n` independent trials.

        For a search, use `Periodogram.false_alarm_probability`, which counts the trials for you.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> print(f"{sp.Result(20.0, -10.0).with_trials(100).pvalue:.5f}")
        0.00453
        """
        white = None if self.logp_white is None else logp_with_trials(self.logp_white, n)
        return replace(self, logp=logp_with_trials(self.logp, n), logp_white=white)

    def __float__(self) -> float:
        return float(self.value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        return all(np.array_equal(field, vars(other)[name]) for name, field in vars(self).items())

    def __hash__(self) -> int:
        return hash(np.asarray(self.value, float).tobytes())

    def _fields(self) -> dict[str, str]:
        if np.ndim(self.value):
            return {"shape": str(np.shape(self.value)), "highest sigma": f"{np.max(self.sigma):.2f}"}
        shown = {"value": f"{self.value:.6g}", "p": format_p(self.logp), "sigma": f"{self.sigma:.2f}"}
        if abs(self.sigma - self.sigma_white) > _SHOWN_DIFFERENCE:
            shown["sigma_white"] = f"{self.sigma_white:.2f}"
        return shown | {name: f"{n:.4g}" for name in ("nharm", "dof") if (n := vars(self)[name]) is not None}

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{name}={text}' for name, text in self._fields().items())})"

    def _repr_html_(self) -> str:
        return html_table(self._fields())


def format_p(logp: float) -> str:
    """Return a probability as text with two digits, however small it is."""
    if logp > -700 or not np.isfinite(logp):
        return f"{np.exp(logp):.2g}"
    exponent, rest = divmod(logp / np.log(10), 1)
    mantissa, carry = f"{10**rest:.1e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry)}"


def html_table(fields: dict[str, str]) -> str:
    """Return the HTML of one row under its headings, for notebooks."""
    from html import escape

    head = "".join(f"<th>{escape(name)}</th>" for name in fields)
    row = "".join(f"<td>{escape(text)}</td>" for text in fields.values())
    return f"<table><tr>{head}</tr><tr>{row}</tr></table>"
