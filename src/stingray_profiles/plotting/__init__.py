"""Figures. matplotlib is imported only inside the functions that draw."""

from typing import Any


def axes(ax: Any) -> Any:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def page(width: float, height: float) -> Any:
    """A figure that needs no screen and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def labelled(name: str, unit: Any) -> str:
    return f"{name} ({unit.to_string('unicode')})" if str(unit) else name
