"""Bayesian regression for censored time series with autocorrelated errors."""

__version__ = "0.5.0"


def __getattr__(name: str) -> object:
    """The names in __init__.pyi load on first use, so that the command's help needs no JAX.

    So does their loader, since the command cannot take over Ctrl-C until this file has run.
    """
    import lazy_loader

    find, _, names = lazy_loader.attach_stub(__name__, __file__)
    globals().update(__getattr__=find, __all__=names)
    return names if name == "__all__" else find(name)


def __dir__() -> list[str]:
    from jaxcens import __all__

    return list(__all__)
