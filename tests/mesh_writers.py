"""One mesh in every format, written by gmsh, meshio and DOLFINx."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
from dolfinx.io import gmsh as gmshio
from support import gmsh_model

# A quarter of a ring, in two regions. The groups are numbered, since XDMF keeps no names.
RING = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1.5, 0, 0}; Point(4) = {2, 0, 0};
Point(5) = {0, 1, 0}; Point(6) = {0, 1.5, 0}; Point(7) = {0, 2, 0};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {5, 6}; Line(4) = {6, 7};
Circle(5) = {2, 1, 5}; Circle(6) = {3, 1, 6}; Circle(7) = {4, 1, 7};
Curve Loop(1) = {1, 6, -3, -5}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 7, -4, -6}; Plane Surface(2) = {2};
Transfinite Curve{1:4} = 3; Transfinite Curve{5:7} = 5; Transfinite Surface{1, 2};
"""
PLANE = """Physical Surface("1", 1) = {1}; Physical Surface("2", 2) = {2};
Physical Curve("11", 11) = {1, 2}; Physical Curve("12", 12) = {3, 4};
Physical Curve("13", 13) = {5}; Physical Curve("14", 14) = {6};
"""
SOLID = """
a[] = Extrude{0, 0, 1}{Surface{1}; Layers{2}; RECOMBINE};
b[] = Extrude{0, 0, 1}{Surface{2}; Layers{2}; RECOMBINE};
Physical Volume("1", 1) = {a[1]}; Physical Volume("2", 2) = {b[1]};
Physical Surface("11", 11) = {a[2], b[2]}; Physical Surface("12", 12) = {a[4], b[4]};
Physical Surface("13", 13) = {a[5]};
Physical Surface("14", 14) = {a[3]};
"""


def ring(folder, shape, order=2, incomplete=False):
    """`shape` may also be "mixed": quadrilaterals in one region, and triangles in the other."""
    recombined = {"quadrilateral": "1, 2", "hexahedron": "1, 2", "mixed": "1"}.get(shape)
    text = RING + (f"Recombine Surface{{{recombined}}};\n" if recombined else "")
    text += SOLID.replace("RECOMBINE", "Recombine;" if recombined else "") if shape.endswith("hedron") else PLANE
    text += f"Mesh.ElementOrder = {order}; Mesh.SecondOrderIncomplete = {int(incomplete)}; Mesh 3;\n"
    (folder / "ring.geo").write_text(text)
    return folder / "ring.geo"


def by_gmsh(script, name, **options):
    with gmsh_model() as gmsh:
        gmsh.merge(str(script))
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(str(script.with_name(name)))
    return script.with_name(name)


def by_dolfinx(script, encoding="HDF5"):
    path = script.with_name(f"dolfinx_{encoding}.xdmf")
    with gmsh_model() as gmsh:
        gmsh.merge(str(script))
        dim = gmsh.model.getDimension()
        data = gmshio.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=dim)
    data.mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "w", getattr(dolfinx.io.XDMFFile.Encoding, encoding)) as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    return path


def by_meshio(msh, name, only_dim=None, **options):
    """With `only_dim`, as the FEniCS tutorials do it: one file for the cells, and one for the facets."""
    mesh = meshio.read(msh, "gmsh")
    if only_dim:
        kind = next(block.type for block in mesh.cells if block.dim == only_dim)
        tags = {"name_to_read": [mesh.get_cell_data("gmsh:physical", kind)]}
        mesh = meshio.Mesh(mesh.points, {kind: mesh.get_cells_type(kind)}, cell_data=tags)
    mesh.cell_sets, mesh.point_data = {}, {}
    meshio.write(msh.with_name(name), mesh, **options)
    return msh.with_name(name)


def shape_of(mesh):
    """The positions of each group's cells and facets, in an order that no file's numbering affects."""
    arrays, groups = mesh.arrays, {}
    for name in ("1", "2"):
        groups[name] = arrays.points[arrays.cells[(arrays.cell_sets or arrays.regions)[name]]].mean(axis=1)
    for name in ("11", "12", "13", "14"):
        groups[name] = arrays.points[arrays.boundaries[name]].mean(axis=1)
    return {name: centres[np.argsort(centres @ [1, np.e, np.pi][: mesh.dim])] for name, centres in groups.items()}
