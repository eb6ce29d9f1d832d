"""Place a graph's nodes in the plane, by Fruchterman and Reingold's forces.

Points are complex numbers, so that the repulsion of 1 / distance is 1 / conj(difference). It is
summed over a sample of the nodes, which keeps a picture of 2,000 within a fraction of a second.
"""

import numpy as np
from numpy.typing import NDArray

ROUNDS = 120
SAMPLE = 128  # nodes that repel in each round
GRAVITY = 0.6  # towards the middle, which keeps nodes without an edge in the picture


def layout(size: int, a: NDArray, b: NDArray, strength: NDArray) -> NDArray[np.complex64]:
    """Return a point for each node, within 1 of the origin on both axes.

    The edges from `a` to `b` pull their ends together, the stronger ones harder.
    """
    rng = np.random.default_rng(0)
    radius = np.sqrt(size)
    points = (radius * (rng.random(size) - 0.5 + 1j * (rng.random(size) - 0.5))).astype(
        np.complex64
    )
    degrees = np.bincount(np.append(a, b), minlength=size)
    # Without the division, a dense group would collapse to a point, and a hub hide its contacts.
    pull = np.log1p(np.maximum(strength, 0))
    pull = pull / max(pull.mean() if len(pull) else 1, 1e-9) / np.minimum(degrees[a], degrees[b])
    for temperature in np.geomspace(radius / 3, 0.02, ROUNDS):
        others = points if size <= SAMPLE else rng.choice(points, SAMPLE, replace=False)
        apart = points[:, None] - others
        squares = apart.real**2 + apart.imag**2 + np.float32(0.01)
        force = (apart * (1 / squares)).sum(axis=1) * (size / len(others)) - GRAVITY * points
        along = points[b] - points[a]
        along *= pull * np.abs(along)
        np.add.at(force, a, along)
        np.subtract.at(force, b, along)
        points += force * (temperature / np.maximum(np.abs(force), temperature))
    if degrees.any():  # Nodes without an edge drift far out, which would shrink all the others.
        rim = 1.1 * np.abs(points[degrees > 0]).max() + 1
        points *= rim / np.maximum(np.abs(points), rim)
    return _in_unit_square(points)


def row(size: int) -> NDArray[np.complex64]:
    """Return points from left to right, in a zigzag that leaves room for their labels."""
    return _in_unit_square(np.arange(size) + 0.7j * (np.arange(size) % 2))


def _in_unit_square(points: NDArray) -> NDArray[np.complex64]:
    middle = complex(*((axis.min() + axis.max()) / 2 for axis in (points.real, points.imag)))
    centred = points - middle
    return (centred / max(np.abs(centred.real).max(), np.abs(centred.imag).max(), 1e-9)).astype(
        np.complex64
    )
