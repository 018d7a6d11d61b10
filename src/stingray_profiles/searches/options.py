"""This module validates the options of a search and gathers them in one object."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import InputError, warn
from .._spelling import keyword, named
from .._types import Column, Data, Epoch, Frequency, GoodTime, Groups, Scalar, Trials, Values, Weights
from ..engine.runner import Runner
from ..engine.statistic import Statistic, needs_harmonics
from ..inputs import Dataset, prepare
from ..noise.models import noise_model
from ..timing.kepler import Elements
from ..timing.orbit import elements_of
from ..timing.templates import PARAMETERS


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that `search` documents. What depends on the data is checked in `planning`."""

    statistic: Statistic
    named_nharm: bool
    runner: Runner
    parameters: Mapping[str, Trials]  # those of the templates that were given
    fmin: Frequency | None
    fmax: Frequency | None
    frequencies: Values | None
    oversample: float | None
    epoch: Epoch | None
    segment_size: Scalar | None
    exposure: bool
    gti: GoodTime | None
    weights: Weights | None
    flux: Column | None
    error: Column | None
    groups: Groups | None
    noise: str | None
    orbit: Elements | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Return the options in the arguments of a public search, which are given by name."""
        for name, trials in ((each.name, given.get(each.name)) for each in PARAMETERS):
            if not isinstance(trials, tuple) and (len(trials) if isinstance(trials, list) else np.size(trials)) == 2:  # type: ignore[arg-type]
                warn(f"{name}=[a, b] is two trials, and nothing between them. For a range, pass the tuple (a, b).")
        made = {
            "runner": Runner.of(given["workers"], given["executor"], given.get("progress")),
            "statistic": Statistic.named(given["statistic"], given["nharm"], given["nbin"]),
            "orbit": elements_of(given.get("orbit")),
            "named_nharm": given["nharm"] is not None,
            "parameters": {each.name: given[each.name] for each in PARAMETERS if given.get(each.name) is not None},
        }
        return cls(**{name: made.get(name, given.get(name)) for name in cls.__dataclass_fields__})  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if self.statistic.plugin is not None and self.segment_size is not None:
            raise InputError(
                f"{named('segment_size')} cannot be used with a plugin: the p-value of its average is unknown."
            )
        noise = noise_model(self.noise)
        if noise is not None and not noise.is_white and not self.statistic.is_harmonic:
            raise needs_harmonics(keyword("noise", noise.name), self.statistic.name)
        if self.oversample is not None and not 0 < self.oversample < np.inf:
            raise InputError(f"oversample must be positive, not {self.oversample}.")
        if self.frequencies is not None and (self.fmin is not None or self.fmax is not None):
            raise InputError("Give either frequencies= or fmin and fmax, not both.")
        for name, given in self.parameters.items():
            if isinstance(given, tuple) and len(given) != 2:
                raise InputError(f"A tuple for {name} must be (low, high). Give trial values as a list or array.")

    def is_searched(self, name: str) -> bool:
        """Return whether a parameter was given as a range or a list, and so has a dimension in the result."""
        given = self.parameters.get(name, 0.0)
        return isinstance(given, tuple | list) or np.ndim(given) > 0

    def prepared(self, data: Data) -> Dataset:
        with self.runner.threads() as (_, mapper):
            return prepare(
                data,
                gti=self.gti,
                weights=self.weights,
                flux=self.flux,
                error=self.error,
                groups=self.groups,
                noise=self.noise,
                mapper=mapper,
            )
