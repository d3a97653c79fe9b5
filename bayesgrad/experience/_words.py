"""One rule for labels and one for missing values, however a file spells them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

_SEXES = {
    "male": "male males men man hombre hombres varon varones masculino homens homme hommes "
    "masculin mannlich maennlich manner maschi uomini mannen menn miehet",
    "female": "female females women woman mujer mujeres femenino feminino mulheres femme femmes "
    "feminin weiblich frauen femmine donne vrouwen kvinnor kvinner kvinder naiset",
    "total": "total both bothsexes ambos ambossexos persons insgesamt ensemble totale totaal",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}
# English, Spanish, French and German. A lone M is neither sex: in Spanish it is *mujer*.
_INITIALS = (("m", "f"), ("h", "m"), ("h", "f"), ("m", "w"))
_DIMENSIONS = {
    "sex": "sexo sexe sesso geschlecht geslacht",
    "year": "periodo ano anio anno annee jahr jaar timeperiod refdate",
}
_DIMENSION_OF = {word: name for name, words in _DIMENSIONS.items() for word in words.split()}
SEX_DIMENSIONS = ("sex", "gender")
DURATIONS = ("duration", "duracion", "policyyear", "policyduration", "seniority", "antiguedad")
BLANKS = ("", "-", "\u2013", "\u2014")
"""Cells that may mean either nothing or zero."""
_UNKNOWN = re.compile(
    r"\.{1,3}|[:*…]|\[[cxz]\]|n[./]?[ad]\.?|<na>|na[nt]|null|\\n|none|missing|suppressed"
    r"|not (applicable|available)",
    re.IGNORECASE,
)


@lru_cache(4096, typed=True)
def key(name: object) -> str:
    """Return a heading without case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", str(name).casefold())
    return "".join(char for char in plain if char.isalnum())


def is_missing(text: str) -> bool:
    """Return whether a cell is blank, or has a mark such as NA that stands for no value."""
    return text in BLANKS or _UNKNOWN.fullmatch(text) is not None


def sex_of(label: object) -> str | None:
    """Return "male", "female" or "total" for a word that means one of them."""
    return _SEX_OF.get(key(str(label)))


def sex_in(text: str) -> str | None:
    """Return the sex that a title names, if it names just one."""
    sexes = {sex_of(word) for word in re.findall(r"[^\W_]+", text)} - {None, "total"}
    return sexes.pop() if len(sexes) == 1 else None


def dimension_name(heading: str) -> str:
    """Return the name of the dimension that a column becomes."""
    return _DIMENSION_OF.get(key(heading), heading.lower().replace("/", " "))


def group_name(name: object) -> str:
    """Return the name of a dimension so that "Gender" and "sex" match."""
    plain = dimension_name(str(name))
    return "sex" if plain in SEX_DIMENSIONS else plain


def sex_dimension(names: Iterable[object]) -> str | None:
    """Return the first name that stands for sex, such as "Gender" or "Sexo"."""
    return next((str(name) for name in names if group_name(name) == "sex"), None)


def folded(label: str) -> str:
    """Return a label without case, accents, spaces or a final stop."""
    plain = unicodedata.normalize("NFKD", label.casefold().replace("\u2019", "'"))
    return re.sub(r"[\s\u0300-\u036f]|\.$", "", plain)


def label_key(label: object) -> str:
    """Return a label so that 2019, 2019.0 and "2019" match, as do "Men" and "male"."""
    return sex_of(label) or folded(str(label)).removesuffix(".0")


def initials(labels: Iterable[object]) -> dict[str, str]:
    """Return the sex that each initial stands for, if those present say which language it is."""
    present = {key(str(label)) for label in labels} & set("mfhw")
    if present <= {"m"}:
        return {}
    pairs = (pair for pair in _INITIALS if present <= set(pair))
    return next(({male: "male", female: "female", "t": "total"} for male, female in pairs), {})


def label_keys(labels: Iterable[Any]) -> dict[Any, str]:
    """Return ``label_key`` of each label of one column, with F and M as the sexes they are."""
    keys = {label: label_key(label) for label in labels}
    sexes = initials(keys)
    if all(name in sexes or name in _SEXES for name in keys.values()):
        return {label: sexes.get(name, name) for label, name in keys.items()}
    return keys


def labels_like(wanted: object, labels: Iterable[Any]) -> list[Any]:
    """Return the labels that are ``wanted`` in any spelling."""
    names = {label_key(wanted), label_keys([wanted])[wanted]}
    keys = label_keys(labels)
    return [label for label, name in keys.items() if names & {name, label_key(label)}]


def match_label(wanted: object, labels: Iterable[Any]) -> Any:
    """Return the one label that ``wanted`` means, or None."""
    alike = labels_like(wanted, labels)
    alike = [label for label in alike if str(label) == str(wanted)] or alike
    return alike[0] if len(alike) == 1 else None


def same_label(label: object, meaning: str | None, labels: list[Any]) -> Any:
    """Return the match of a label from another column, where ``label_keys`` gave its ``meaning``.

    A sex goes by its meaning first, since the M beside an H is not the M beside an F.
    """
    match = match_label(meaning, labels) if meaning in _SEXES else None
    return match_label(label, labels) if match is None else match
