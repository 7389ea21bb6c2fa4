"""The remark after a formula that a table of trends chose, which names its other options."""

import ast
import re
from typing import Any

from jaxcens.base.arguments import require_known
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.base.settings import Settings

REMARK = re.compile(r"  # ((?:(?:noise|outliers|slow)=True|sigma='~|rounded='auto').*)$")
_OF_ROLES = "noise", "repeats", "freq"


def with_options(formula: str, settings: Settings, **more: Any) -> str:
    """With a remark on the errors. It is still a formula, since `split_formula` skips that."""
    chosen = {name: getattr(settings, name) for name in ("outliers", "slow")} | more
    names = sorted((name for name in chosen if chosen[name]), key=lambda name: name != "noise")
    remark = ", ".join(f"{name}={chosen[name]!r}" for name in names)
    return f"{formula}  # {remark}" if remark else formula


def with_whole_model(formula: str, roles: Roles, settings: Settings) -> str:
    """With a remark that `as_remarked` obeys, so that the formula alone gives the same model."""
    own = {name: getattr(roles, name) for name in _OF_ROLES}
    return with_options(formula, settings, **own, prior=settings.prior.stated())


def as_remarked(formula: str, roles: Roles, settings: Settings) -> tuple[Roles, Settings]:
    """A remark that opens with the noise fills the options that were left at their defaults."""
    found = REMARK.search(str(formula))
    if not found or not found[1].startswith("noise"):
        return roles, settings
    try:
        call: Any = ast.parse(f"options({found[1]})", mode="eval").body
        given = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, AttributeError):
        raise InputError(
            f"Cannot read the remark {found[1]!r}; paste it whole, or take it out of the formula."
        ) from None
    require_known("option in the remark", given, [*_OF_ROLES, "outliers", "slow", "prior"])

    def unset(now: Roles | Settings) -> dict[str, Any]:
        usual = type(now)()
        own = (k for k in given if k in now.declared())
        return {k: given[k] for k in own if repr(getattr(now, k)) == repr(getattr(usual, k))}

    return roles.changed(**unset(roles)), settings.changed(**unset(settings))
