"""Electrodes and values, drawn on a head that is seen from above."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fatigue_lab.channels import sites, standard_positions
from fatigue_lab.errors import shortlist


def flat(names: Sequence[str]) -> np.ndarray:
    """Project electrodes as seen from above; the outline is at radius 1."""
    points = np.array([standard_positions()[name] for name in names])
    angle = np.arctan2(points[:, 1], points[:, 0])
    radius = np.arccos(points[:, 2] / np.linalg.norm(points, axis=1)) / (0.47 * np.pi)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def draw_head(axes: Any) -> None:
    angle = np.linspace(0, 2 * np.pi, 100)
    axes.plot(np.cos(angle), np.sin(angle), [-0.12, 0, 0.12], [0.99, 1.13, 0.99], color="0.3", lw=1)
    axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.17), aspect="equal")
    axes.axis("off")


def draw_montage(axes: Any, names: Sequence[str], ink: str) -> None:
    points = flat(names)
    axes.scatter(*points.T, 130, ink, clip_on=False, zorder=3)
    for (x, y), name in zip(points, names, strict=True):
        axes.text(x, y, name, ha="center", va="center", size=4.5, color="white", zorder=4)
    draw_head(axes)


def scalp_map(
    axes: Any,
    values: dict[str, float],
    cmap: str,
    low: float,
    high: float,
    marked: Sequence[str] = (),
) -> Any:
    """Map the values of those electrodes that have a position. The `marked` ones get a dot."""
    from mne.viz import plot_topomap

    names = [name for name in values if name in standard_positions()]
    image, _ = plot_topomap(
        [values[name] for name in names],
        # MNE's triangulation fails on points of one circle, as a headband's are.
        flat(names) + np.random.default_rng(0).uniform(-1e-4, 1e-4, (len(names), 2)),
        sphere=1.0,
        vlim=(low, high),
        cmap=cmap,
        mask=np.isin(names, list(marked)) if marked else None,
        mask_params={"markersize": 5},
        contours=0,
        res=48,
        axes=axes,
        show=False,
    )
    return image


def on_scalp(names: Sequence[str]) -> bool:
    placed = sum(name == site for name, site in sites(names).items())
    return placed >= max(3, len(names) / 2)


def off_the_map(names: Iterable[str]) -> str:
    """Return a sentence for a map's caption, if it lacks any of these channels."""
    lacking = [name for name in dict.fromkeys(names) if name not in standard_positions()]
    return f" Not drawn, for want of a known position: {shortlist(lacking)}." if lacking else ""


def mean_map(maps: Iterable[dict[str, float]]) -> dict[str, float]:
    """Average each electrode over the maps that have it."""
    maps = list(maps)
    names = dict.fromkeys(name for each in maps for name in each)
    return {name: float(np.mean([each[name] for each in maps if name in each])) for name in names}
