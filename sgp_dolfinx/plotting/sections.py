"""The triangles and lines that show a mesh in a plane: the mesh itself in 2D, and a cut through it in 3D."""

import numpy as np

# Quadratic cells in VTK's node order, by their number of nodes.
_RIMS = {6: [0, 3, 1, 4, 2, 5, 0], 9: [0, 4, 1, 5, 2, 6, 3, 7, 0]}
_TRIANGLES = {
    6: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    9: [(a, b, 8) for a, b in zip(_RIMS[9], _RIMS[9][1:], strict=False)],
}
_TETRAHEDRA = {
    10: [
        (0, 4, 6, 7),
        (1, 4, 5, 8),
        (2, 5, 6, 9),
        (3, 7, 8, 9),
        (4, 9, 5, 6),
        (4, 9, 6, 7),
        (4, 9, 7, 8),
        (4, 9, 8, 5),
    ],
    27: [(0, 6, a, b) for a, b in zip((1, 2, 3, 7, 4, 5), (2, 3, 7, 4, 5, 1), strict=True)],
}
# By the number of a tetrahedron's corners below the plane: the edges that each triangle's corners lie on.
_CUTS = {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]}


def is_plane(cells: np.ndarray) -> bool:
    return cells.shape[1] in _TRIANGLES


def triangles(rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The nodes' `rows` by (triangle, corner, entry), for a plane mesh."""
    return np.asarray(rows[cells[:, _TRIANGLES[cells.shape[1]]].reshape(-1, 3)])


def cut(rows: np.ndarray, cells: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The nodes' `rows` by (triangle, corner, entry), interpolated to the plane where their `heights` are zero."""
    tetrahedra = cells[:, _TETRAHEDRA[cells.shape[1]]].reshape(-1, 4)
    tetrahedra = np.take_along_axis(tetrahedra, np.argsort(heights[tetrahedra], axis=1), axis=1)
    below, pieces = np.sum(heights[tetrahedra] < 0, axis=1), []
    for count, shapes in _CUTS.items():
        for shape in shapes:
            low, high = (tetrahedra[below == count][:, [int(edge[k]) for edge in shape.split()]] for k in (0, 1))
            share = heights[low] / (heights[low] - heights[high])
            pieces.append(rows[low] + (rows[high] - rows[low]) * share[..., None])
    return np.concatenate(pieces)


def quartered(corners: np.ndarray) -> np.ndarray:
    """Four triangles for each, all by (triangle, corner, entry)."""
    nodes = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    return np.asarray(nodes[:, _TRIANGLES[6]].reshape(-1, *corners.shape[1:]))


def edges(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A plane mesh's edges by (edge, node), and whether each borders only one cell of its region."""
    rim = _RIMS[cells.shape[1]]
    of_cells = cells[:, [rim[k : k + 3] for k in range(0, len(rim) - 1, 2)]].reshape(-1, 3)
    _, first, counts = np.unique(of_cells[:, 1], return_index=True, return_counts=True)  # by their middle nodes
    return of_cells[first], counts == 1


def as_one_line(points: np.ndarray) -> np.ndarray:
    """From `points` by (edge, node, axis), the x and y of a line that has a gap after each edge."""
    return np.pad(points[..., :2], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T
