"""Checkout only: load the ``analysis/`` folder under the name that it has once installed."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analysis import *  # noqa: F403
else:
    import sys
    from importlib.util import module_from_spec, spec_from_file_location
    from pathlib import Path

    _spec = spec_from_file_location(__name__, Path(__file__).parents[1] / "analysis/__init__.py")
    _package = sys.modules[__name__] = module_from_spec(_spec)
    _spec.loader.exec_module(_package)
