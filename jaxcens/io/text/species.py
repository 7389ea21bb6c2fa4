"""What a mass is expressed as. 4.43 mg/L of nitrate "as NO3" is 1 mg/L "as N"."""

import functools
import re

# By what they have in common: the grams of each that hold one mole of it, or one equivalent.
FAMILIES = {
    "N": {"N": 14.007, "NO3": 62.004, "NO2": 46.005, "NH4": 18.039, "NH3": 17.031},
    "P": {"P": 30.974, "PO4": 94.971, "P2O5": 70.972, "HPO4": 95.979},
    "S": {"S": 32.06, "SO4": 96.06, "SO3": 80.06, "H2S": 34.08},
    "Si": {"Si": 28.085, "SiO2": 60.084, "SiO3": 76.083, "SiO4": 92.082},
    "C": {"C": 12.011, "CO2": 44.009},
    "CaCO3": {"CaCO3": 50.043, "HCO3": 61.017, "CO3": 30.004},
}
GRAMS = {name: grams for family in FAMILIES.values() for name, grams in family.items()}
FAMILY = {name: element for element, family in FAMILIES.items() for name in family}
_SPELLINGS = {name.casefold(): name for name in GRAMS} | {
    **{"nitrogen": "N", "nitrate": "NO3", "nitrite": "NO2", "ammonium": "NH4", "ammonia": "NH3"},
    **{"phosphorus": "P", "phosphate": "PO4", "sulfur": "S", "sulphur": "S", "sulfate": "SO4"},
    **{"sulphate": "SO4", "silicon": "Si", "silica": "SiO2", "carbon": "C", "bicarbonate": "HCO3"},
}
_NAME = "|".join(sorted(_SPELLINGS, key=len, reverse=True))
# As in mg/L as N, mg NO3-N/L, mgP/l and mg/L (N). In NO3-N the last name counts.
_SPECIES = re.compile(
    rf"(?:(?:^|[ ,(-]+)as ?|(?<=[a-z3])[ (-]+|(?<=[mnukµμ]g)(?=\w+ ?/))"
    rf"(?:(?:{_NAME})[ -]?)??({_NAME})\)?"
    r"(?= ?/| per |$)",
    re.IGNORECASE,
)


@functools.lru_cache(maxsize=1024)
def split_species(label: str) -> tuple[str, str]:
    """The unit alone, and the species or ''. Either may stand alone."""
    if (alone := _SPELLINGS.get(label.casefold())) and label.casefold() not in ("c", "s"):
        return "", alone
    found = _SPECIES.search(label)
    rest = label[: found.start()] + label[found.end() :] if found else label
    if not found or not (re.search("/|pp[mb]|%| per |-[13]", rest) or not rest):
        return label, ""
    return rest.strip(), _SPELLINGS[found[1].casefold()]
