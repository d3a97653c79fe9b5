"""One name for a sex or a dimension, however a file spells it."""

import unicodedata
from collections.abc import Iterable

_SEXES = {
    "male": "male males men man hombre hombres varon varones masculino",
    "female": "female females women woman mujer mujeres femenino",
    "total": "total both bothsexes ambos ambossexos persons",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}
_DIMENSIONS = {"sexo": "sex", "periodo": "year", "ano": "year", "anio": "year"}
SEX_DIMENSIONS = ("sex", "gender")


def key(name: object) -> str:
    """Return a heading without case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", str(name).casefold())
    return "".join(char for char in plain if char.isalnum())


def sex_of(label: object) -> str | None:
    """Return "male", "female" or "total". A lone M is neither: in Spanish it is *mujer*."""
    return _SEX_OF.get(key(label))


def dimension_name(heading: str) -> str:
    """Return the name of the dimension that a column becomes."""
    return _DIMENSIONS.get(key(heading), heading.lower().replace("/", " "))


def label_key(label: object) -> str:
    """Return a label so that 2019, 2019.0 and "2019" match, as do "Men" and "male"."""
    return sex_of(label) or " ".join(str(label).casefold().split()).removesuffix(".0")


def initials(labels: Iterable[object]) -> dict[str, str]:
    """Return the sex that each initial stands for, if an F or an H says which language it is."""
    present = set(map(key, labels)) & {"f", "h"}
    if len(present) != 1:
        return {}
    return {"m": "male", "f": "female"} if "f" in present else {"h": "male", "m": "female"}
