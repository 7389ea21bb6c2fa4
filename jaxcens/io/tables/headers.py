"""What the columns that tell series apart are called. Every test is built from these two lists."""

import re

SITE = "site|station|stn|loc|location|well|point|borehole|river"
ANALYTE = (
    "analyte|param|parm|parameter|characteristic|determinand|constituent|compound|chemical"
    "|substance|pollutant|variable"
)

# These match a whole name, and so leave no doubt.
SERIES_NAME = re.compile(
    rf"(?:(?:monitoring|sampl\w+|sys)[ _.]?)?(?:{SITE}|{ANALYTE})"
    r"[ _.]?(?:name|id|identifier|no|number|code|cd|label)?",
    re.IGNORECASE,
)
WELL = re.compile(
    rf"(?:(?:monitoring|sampl\w+|sys) ?)?(?:{SITE}|bore|piezometer|mw|messstelle|pozo|puits)"
    r" ?(?:id|name|no|number|code|identifier|ref)?"
)
OF_SAMPLE = re.compile(  # a row beneath a header of dates
    rf"(?:(?:monitoring|sampl\w+|field|client|lab\w*) ?)?(?:{SITE}|sample|depth|type|matrix|method)"
    r"[ _.]?(?:name|id|no|number|code|type|\(\w+\))?[.:]?",
    re.IGNORECASE,
)

# These are searched for among a name's words.
OF_SITE = re.compile(rf"\b(?:{SITE}|bore|piezometer)s?(?:id|no|name|code)?\b")
OF_QUANTITY = re.compile(f"{ANALYTE}|fra[ck]+t|filt|diss|form|speci|basis|statistic|type")
MAY_PART_SERIES = re.compile(
    r"station|locat|fra[ck]+[tc]i|medium|matrix|m[eé]th?od|analyte|param|characteristic|determinand"
    r"|constituent|compound|chemical|substance|pollutant|species|borehole|aquifer|laborator"
    r"|instrument|filter|filtr|layer|horizon|tissue|messstelle|estaci[oó]n|(?<!compo)site"
    rf"|\b(?:{SITE}|{ANALYTE}|sta|bore|stream|lake|pcode|frac|media|meth|lab)(?:id|no|code|name)?\b"
)
