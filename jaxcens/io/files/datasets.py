"""The series that the documentation uses. The real ones cannot ship with the package."""

import os
from pathlib import Path

import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.io.files.reading import read_table

SOURCE = "https://raw.githubusercontent.com/cran/ARCensReg/1911e8bc14d2c72384d1b830931032363c84c8ad/data/"
SHA256 = {
    "CloudCeiling.txt.gz": "2025cf5432dfc2181fc478a7dfb1c1ecab43ce17d1abce3e6cd8fb676f9e700e",
    "phosphorus.txt.gz": "87b3189fbb4f7568df79ad29aeca9031c4a61fcbe908b95fc08aa0d17c752737",
}

EXAMPLE = Path(__file__).with_name("simulated_river.csv")

Folder = str | os.PathLike[str] | None


def load_example() -> pd.DataFrame:
    """A simulated laboratory file: monthly `date`, `flow` and `conc`, with cells like "<0.05".

    Returns:
        A table of 173 samples.

    Examples:
        >>> import jaxcens as jc
        >>> jc.load_example().columns.tolist()
        ['date', 'flow', 'conc']
    """
    return read_table(EXAMPLE)


def load_cloud_ceiling(folder: Folder = None) -> pd.DataFrame:
    """Hourly log cloud ceiling `y` at San Francisco, March 1989, right-censored where `cc` is 1.

    Collected by NCAR; from the R package ARCensReg (GPL >= 2).

    Args:
        folder: The folder that holds the file. By default it is the one that JAXCENS_DATA names, or
            else the file is downloaded once.

    Returns:
        A table of 716 hours.

    Examples:
        >>> import jaxcens as jc
        >>> table = jc.load_cloud_ceiling()  # doctest: +SKIP
        >>> y = jc.censor(table.y, flag=table.cc, side="right")  # doctest: +SKIP
        >>> fit = jc.fit(y, order=2)  # doctest: +SKIP
    """
    return _load("CloudCeiling.txt.gz", folder)


def load_phosphorus(folder: Folder = None) -> pd.DataFrame:
    """Monthly log phosphorus `lP` and log discharge `lQ`, left-censored where `cc` is 1.

    West Fork Cedar River, collected by Iowa DNR and USGS; from the R package ARCensReg (GPL >= 2).

    Args:
        folder: The folder that holds the file. By default it is the one that JAXCENS_DATA names, or
            else the file is downloaded once.

    Returns:
        A table of 181 months.

    Examples:
        >>> import jaxcens as jc
        >>> len(jc.load_phosphorus())  # doctest: +SKIP
        181
    """
    return _load("phosphorus.txt.gz", folder)


def _load(name: str, folder: Folder) -> pd.DataFrame:
    import pooch

    folder = folder or os.environ.get("JAXCENS_DATA")
    if folder:
        path = Path(folder) / name
        if not path.is_file() or pooch.file_hash(str(path)) != SHA256[name]:
            raise InputError(
                f"{path} is absent or is not the expected file; get it from {SOURCE}{name}."
            )
        return read_table(path)
    try:
        cached = pooch.retrieve(SOURCE + name, SHA256[name], name, pooch.os_cache("jaxcens"))
        return read_table(cached)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Could not download {name} ({error}). If you are offline, fetch {SOURCE}{name} on "
            "another machine, and pass its folder or set JAXCENS_DATA to it."
        ) from None
