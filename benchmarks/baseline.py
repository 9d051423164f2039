"""The stock way to solve the cell: the package's own weak form, handed whole to DOLFINx's NonlinearProblem.

MUMPS LU, PETSc's default line search, and 20 equal steps, each started from the last increment.
"""

from time import perf_counter

import mpi4py.MPI  # noqa: F401  (the wheels need it loaded before DOLFINx)

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

import sgp_dolfinx as sgp
from sgp_dolfinx.cell.yield_fit import fit_yield
from sgp_dolfinx.kinematics import Axisymmetric

STEPS = 20


def solve(case: sgp.Case, cell: sgp.Mesh) -> dict[str, float]:
    """Uniaxial tension of a case with matched moduli, in units of σ0 and of the cell's radius."""
    domain, size, kinematics = cell.dolfinx_mesh, cell.bounds[1], Axisymmetric()
    domain.geometry.x[:] /= size[0]
    strain, cells = case.loading.strain, cell.cells("matrix")
    material = case.material().model_copy(
        update={"flow": sgp.RambergOsgood(reference_rate=10), "length_scale": case.matrix.length_scale / size[0]}
    )
    matrix, to_parent, *_ = mesh.create_submesh(domain, 2, cells)
    spaces = [
        fem.functionspace(domain, ("P", 2, (2,))),
        fem.functionspace(matrix, ("P", 1, (3,))),
        fem.functionspace(domain, basix.ufl.real_element(domain.basix_cell(), ())),
    ]
    u, dp, lateral = unknowns = [fem.Function(space) for space in spaces]
    p_old, axial, x = fem.Function(spaces[1]), fem.Constant(domain, 0.0), ufl.SpatialCoordinate(domain)
    accumulated = fem.Function(fem.functionspace(domain, basix.ufl.quadrature_element(domain.basix_cell(), degree=4)))

    def variables(u: object, p: object, lateral: object, axial: object) -> sgp.Variables:
        total = kinematics.strain(u, x) + ufl.diag(ufl.as_vector([lateral, axial, lateral]))
        return sgp.Variables(total, kinematics.plastic_strain(p), kinematics.plastic_strain_gradient(p, x), {}, {})

    new, increment = variables(u, p_old + dp, lateral, axial), variables(u, dp, lateral, axial)
    state = sgp.State(None, increment, new, {"accumulated_plastic_strain": accumulated}, strain / STEPS, 1, None)
    virtual = variables(*ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces)), 0)
    rule = {"quadrature_degree": 4}
    dx = ufl.Measure("dx", domain, metadata=rule, subdomain_data=[(1, cells), (2, cell.cells("particle"))])
    ds = ufl.Measure("ds", domain, 1, rule, [(1, cell.local(cell.sides("interface", "matrix")).ravel())])
    work = x[0] * case.theory.virtual_work(material, state, virtual) * dx(1)
    work += x[0] * ufl.inner(material.stress(new.strain), virtual.strain) * dx(2)
    work += x[0] * case.interface.virtual_work(material, state, virtual) * ds

    def fixed(space: fem.FunctionSpace, component: int, axis: int, at: float) -> fem.DirichletBC:
        facets = mesh.locate_entities_boundary(space.mesh, 1, lambda x: np.isclose(x[axis], at))
        return fem.dirichletbc(0.0, fem.locate_dofs_topological(space.sub(component), 1, facets), space.sub(component))

    faces = [(axis, at) for axis in (0, 1) for at in (0, size[axis] / size[0])]
    bcs = [fixed(spaces[0], axis, axis, at) for axis, at in faces] + [fixed(spaces[1], 2, *face) for face in faces]
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {"snes_linesearch_type": "bt", "snes_atol": 1e-7, "snes_rtol": 1e-6, "snes_error_if_not_converged": True}
    problem = NonlinearProblem(
        ufl.extract_blocks(work), unknowns, bcs=[*bcs, fixed(spaces[1], 1, 0, 0)], entity_maps=[to_parent],
        petsc_options_prefix="baseline_", petsc_options=options,
    )  # fmt: skip
    stresses = material.stress(new.strain - new.plastic_strain), material.stress(new.strain)
    force = fem.form(sum(x[0] * s[1, 1] * dx(k) for k, s in enumerate(stresses, 1)), entity_maps=[to_parent])
    update = case.theory.update(material, state)["accumulated_plastic_strain"]
    update = fem.Expression(update, accumulated.function_space.element.interpolation_points, entity_maps=[to_parent])

    began, iterations, curve = perf_counter(), 0, [(0.0, 0.0)]
    reached = [f.x.array.copy() for f in (u, lateral)]
    for step in range(1, STEPS + 1):
        axial.value = strain * step / STEPS
        problem.solve()
        iterations += problem.solver.getIterationNumber()
        stress = fem.assemble_scalar(force) * 2 * size[0] / size[1]
        curve.append((2 / 3 * (float(axial) - lateral.x.array[0]) - stress / (3 * material.shear_modulus), stress))
        accumulated.x.array[accumulated.function_space.dofmap.list[cells]] = update.eval(domain, cells)
        p_old.x.array[:] += dp.x.array
        before, reached = reached, [f.x.array.copy() for f in (u, lateral)]
        for f, start in zip((u, lateral), before, strict=True):
            f.x.array[:] += f.x.array - start
    seconds, eps0 = perf_counter() - began, material.yield_strain
    sigma_p = fit_yield(*np.transpose(curve), (eps0, 4 * eps0))[0] - 1
    return {"solve_seconds": seconds, "newton_iterations": iterations, "sigma_p": sigma_p, "unknowns": problem.x.size}
