"""What the stepper has found: the error of its steps, a bifurcation, and where the arc length has led."""

from collections.abc import Iterator

from sgp_dolfinx.files.run_warnings import RunWarning
from sgp_dolfinx.monitors.monitor import Monitor

WARN_ABOVE = 0.005


class StepFindings(Monitor):
    def warnings(self) -> Iterator[RunWarning]:
        stepper = self.run.stepper
        error, branch = stepper.past.step_error, stepper.stability.branch
        if error > WARN_ABOVE:
            yield RunWarning(
                "long_steps",
                f"the steps are too long: the loads, or a peak of them, may be off by about {100 * error:.2g} %. Use "
                "adaptive steps with a smaller numerics.step_tolerance, or --tolerance (tolerance= in Python)",
            )
        if branch.bifurcation is not None:
            way = (
                "the critical mode, since no imperfection led there"
                if branch.took_critical_mode
                else "its imperfection"
            )
            yield RunWarning(
                "bifurcation",
                f"the solution has a bifurcation near a load factor of {branch.bifurcation:.4g}. The body went on "
                f"along a stable branch, by following {way}",
            )
        if stepper.schedule.is_postponed and any(term.probe.roles & {"time", "time_step"} for term in self.system.laws):
            yield RunWarning(
                "arc_length_time",
                "a law depends on the time or the rate, but under arc_length the loads do not keep to their durations: "
                "they slow down as the body flows. The curve's `time` has the rates that the laws have seen",
            )
        if stepper.arc.is_spent:
            yield RunWarning(
                "load_not_reached",
                f"the run ends at a load factor of {self.system.state.factors[0]:.4g}, short of the path's end: past "
                "its peak the load has fallen away, or the body flows without bound. `until` sets an end of your own",
            )
