"""Load the files that ship with the package."""

from pathlib import Path

import pandas as pd

from bayesgrad.experience._experience import Experience, described
from bayesgrad.experience._facts import Facts
from bayesgrad.io.experience._read import read

_FOLDER = Path(__file__).parent


def cnsf() -> Experience:
    """Return Mexican individual life insurance experience, 1982-89, at ages 12 to 99.

    The exposure is initial. Ages 12, 72, 85 and 86 lie far off the curve, and age 16 has no
    deaths. From Mendoza, Madrigal and Gutiérrez-Peña (2000), as tabulated by Vargas Cruz
    (UNAM, 2014).

    Examples
    --------
    >>> bg.datasets.cnsf()
    Experience at ages 12 to 99: 24,018 deaths, initial exposure 6,712,020
    """
    return described(read(_FOLDER / "cnsf_experience.csv"), Facts())


def cnsf_2000_i() -> pd.DataFrame:
    """Return ``q`` by age in Mexico's official table CNSF 2000-I, which is loaded and ends at 100.

    From the Comisión Nacional de Seguros y Fianzas.

    Examples
    --------
    >>> float(bg.datasets.cnsf_2000_i().loc[12, "q"])
    0.000396
    """
    return pd.read_csv(_FOLDER / "cnsf_2000_i.csv", index_col="age")


def ine_spain_2007() -> pd.DataFrame:
    """Return m, a, q, l, L and e in Spain's life table for 2007, by sex, at ages 25 to 56.

    From the Instituto Nacional de Estadística, as tabulated by Baeza and Morillas (2011).

    Examples
    --------
    >>> round(float(bg.datasets.ine_spain_2007().loc[("male", 25), "e"]), 2)
    53.52
    """
    return pd.read_csv(_FOLDER / "ine_spain_2007.csv", index_col=["sex", "age"]).sort_index()
