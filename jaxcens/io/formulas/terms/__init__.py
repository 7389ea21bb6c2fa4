"""The functions that a formula may call. Each is a `Term`, and is found by lying in this folder."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
