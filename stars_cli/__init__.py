"""Sparse graphical models, with the penalty chosen by edge and graphlet stability.

The names in `__all__` are the public interface; see docs/python.md. Each is imported on first use,
so that the command line starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from stars_cli.errors import GstarsError, GstarsWarning, IncompleteRunError, InputError
from stars_cli.version import __version__

_LAZY = {
    "api.running": ("select", "run", "reduce", "open_run"),
    "api.steps": ("plan", "work", "status", "compile_kernels"),
    "api.submitting": ("submit", "cancel", "Submission"),
    "api.comparing": ("compare", "Comparison"),
    "api.replicating": ("replicate", "Replication"),
    "api.plotting": ("plot",),
    "api.suggesting": ("init",),
    "api.selection": ("Selection",),
    "api.scikit_learn": ("GraphicalLassoStARS",),  # not in __all__, since scikit-learn is an extra
    "api.network": ("Network",),
    "api.glasso": ("glasso_path", "GlassoFit"),
    "report.escaping": ("exact_name",),
}

if TYPE_CHECKING:
    from stars_cli.api.comparing import Comparison, compare
    from stars_cli.api.glasso import GlassoFit, glasso_path
    from stars_cli.api.network import Network
    from stars_cli.api.plotting import plot
    from stars_cli.api.replicating import Replication, replicate
    from stars_cli.api.running import open_run, reduce, run, select
    from stars_cli.api.scikit_learn import GraphicalLassoStARS as GraphicalLassoStARS
    from stars_cli.api.selection import Selection
    from stars_cli.api.steps import compile_kernels, plan, status, work
    from stars_cli.api.submitting import Submission, cancel, submit
    from stars_cli.api.suggesting import init
    from stars_cli.report.escaping import exact_name
else:

    def __getattr__(name: str) -> object:
        for module, names in _LAZY.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        if name == "simulate":
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Comparison",
    "GlassoFit",
    "GstarsError",
    "GstarsWarning",
    "IncompleteRunError",
    "InputError",
    "Network",
    "Replication",
    "Selection",
    "Submission",
    "__version__",
    "cancel",
    "compare",
    "compile_kernels",
    "exact_name",
    "glasso_path",
    "init",
    "open_run",
    "plan",
    "plot",
    "reduce",
    "replicate",
    "run",
    "select",
    "status",
    "submit",
    "work",
]
