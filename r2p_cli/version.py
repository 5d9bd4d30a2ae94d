__version__ = "0.1.0"


def versions() -> dict[str, str]:
    """Of r2p, and of the libraries that its figures depend on."""
    from importlib.metadata import distributions

    def installed(name: str) -> str:
        names = (name, f"{name}-cpu")  # xgboost is installed under one of two
        return next((each.version for n in names for each in distributions(name=n)), "missing")

    libraries = ("numpy", "scipy", "polars", "scikit-learn", "xgboost")
    return {"r2p": __version__, **{name: installed(name) for name in libraries}}
