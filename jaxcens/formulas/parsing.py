"""The text of a formula: its sides, its factors, and how it uses each column."""

import ast
import functools
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError
from jaxcens.base.sizes import MOST_BASIS, MOST_TERMS, require_at_most
from jaxcens.formulas import expressions

TIME, CATEGORY, COMPARED, PLAIN = "time", "category", "compared", "plain"
SMOOTHED = "smoothed"  # as it stands, so that it may be a date
_ROLES = {"trend": TIME, "season": TIME, "C": CATEGORY}
BASES = ("season", "smooth", "bs", "cr", "cc", "poly")
REPEAT = ", *[]"  # an empty argument, which tells two like calls apart
CYCLES = dict.fromkeys(("year", "yearly", "annual"), "year")  # by a season's word for its period
CYCLES |= {"day": "day", "daily": "day", "week": "week", "weekly": "week"}
DAYS = {"year": 365, "week": 7, "day": 1}


class Factor(NamedTuple):
    """A column, a number or an expression. A term is a product of these."""

    text: str
    variables: Collection[str] = ()  # the columns that it reads
    function: str = ""  # if it is one call
    calls: Collection[str] = ()  # the functions at any depth
    trends: Mapping[str, Collection[str]] = {}  # by call of trend(), the columns that it reads
    cycles: Collection[str] = ()  # of its seasons that follow the calendar


class Parsed(NamedTuple):
    formula: Any  # formulaic's
    uses: dict[str, set[str]]  # by column
    factors: dict[str, Factor]  # by text

    @property
    def trends(self) -> dict[str, Collection[str]]:
        return {call: read for f in self.factors.values() for call, read in f.trends.items()}

    @property
    def cycles(self) -> list[str]:
        return list(dict.fromkeys(cycle for f in self.factors.values() for cycle in f.cycles))


def split_formula(formula: str, columns: Collection[Any]) -> tuple[str, str]:
    text = expressions.with_powers(expressions.quote_columns(str(formula), columns))
    masked = expressions.masked(text)
    sides = text[: masked.find("~")].strip(), text[masked.find("~") + 1 :].strip()
    if "~" not in masked or not all(sides):
        raise InputError(
            f"The formula {formula!r} needs a response, ~ and predictors, such as 'log(conc) ~ 1'."
        )
    tokens = _tokens(sides[1])
    for (name, kind), (sign, _), (power, _) in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if sign == "**" and kind in ("name", "python"):
            doubt(
                "columns",
                f"In a formula {name}^{power} is {name} alone, since ^ crosses terms; for the "
                f"power write I({name}^{power}).",
            )
    return sides


def _unreadable(terms: str, error: Exception) -> InputError:
    reason = (str(error).splitlines() or ["it is too deeply nested"])[0]
    return InputError(f"Cannot read the predictors {terms!r}: {reason}")


def _tokens(terms: str) -> list[tuple[str, str]]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    try:
        return [(token.token, token.kind.value if token.kind else "") for token in tokenize(terms)]
    except FormulaicError as error:
        raise _unreadable(terms, error) from None


def _check_operators(tokens: list[tuple[str, str]]) -> None:
    """Refuse what is not one list of terms, and bound how many terms they multiply out to."""
    sums, products, last = [0.0], [1.0], 1.0  # at each depth of brackets
    for (text, kind), (after, _) in itertools.pairwise([*tokens, ("", "")]):
        if kind == "operator" and "|" in text:
            raise InputError(
                f"A formula has no terms such as (1 | {after}); for an intercept in each group, "
                f"take the term out and pass group={after!r} and pooled=True (--group {after} "
                "--pooled)."
            )
        if kind == "operator" and "~" in text:
            raise InputError("The formula has more than one ~; keep the one after the response.")
        if kind == "operator" and text in ("**", "^"):
            products[-1] *= max(last, 2.0) ** min(int(after) - 1 if after.isdigit() else 0, 20)
        elif kind == "operator" and text == "*":
            products[-1] *= 2
        elif kind == "operator" and text[0] in "+-":
            sums[-1], products[-1] = sums[-1] + products[-1], 1.0
        elif text == "(":
            sums.append(0.0)
            products.append(1.0)
        elif text == ")" and len(sums) > 1:
            last = sums.pop() + products.pop()
            products[-1] *= last
        elif kind != "operator":
            last = 1.0
        size = sum(sums) + math.prod(products)
        require_at_most("The number of terms", size, MOST_TERMS, "cross fewer of them")


@functools.lru_cache(maxsize=64)
def read_terms(terms: str) -> Parsed:
    import formulaic

    tokens = _tokens(terms)
    _check_operators(tokens)
    try:
        formula = formulaic.Formula(terms)
        factors = [factor for term in formula for factor in term.factors]
    except Exception as error:  # formulaic lets out several kinds
        raise _unreadable(terms, error) from None
    uses: dict[str, set[str]] = defaultdict(set)
    found = [_factor(factor, uses) for factor in {id(f): f for f in factors}.values()]
    return Parsed(formula, dict(uses), {factor.text: factor for factor in found})


def _factor(factor: Any, uses: dict[str, set[str]]) -> Factor:
    """One of formulaic's factors, checked. What it does with each column is added to `uses`."""
    if factor.eval_method.value == "literal":
        return Factor(factor.expr)
    if factor.eval_method.value == "lookup":
        uses[factor.expr].add(PLAIN)
        return Factor(factor.expr, (factor.expr,))
    tree, variables = expressions.parse(factor.expr)
    for column, use in _uses(tree.body, variables, PLAIN):
        uses[column].add(use)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    _check_bases(calls)
    if any(_name(call) == "smooth" and call is not tree.body for call in calls):
        raise InputError(
            f"In {factor.expr}, smooth() is inside an expression; make it a term of its "
            "own, and put any transform inside it, as in smooth(log(flow))."
        )
    trends = {
        expressions.unparse(call, variables): tuple(dict(_uses(call, variables, TIME)))
        for call in calls
        if _name(call) == "trend"
    }
    cycles = [cycle for call in calls if _name(call) == "season" and (cycle := _cycle(call))]
    if _tell_repeats_apart(calls):
        factor.expr = expressions.unparse(tree, variables)
    function = _name(tree.body) if isinstance(tree.body, ast.Call) else ""
    called = set(map(_name, calls))
    return Factor(factor.expr, tuple(variables.values()), function, called, trends, cycles)


def _cycle(season: ast.Call) -> str | None:
    """None where the period is a number. A word may stand in the place of the harmonics."""
    given = dict(zip(("time", "harmonics", "period"), season.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in season.keywords}
    values = [getattr(given.get(name), "value", None) for name in ("harmonics", "period")]
    words = [value for value in values if isinstance(value, str)]
    return CYCLES.get(words[0]) if words else None if "period" in given else "year"


def _name(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def _uses(node: ast.AST, variables: Mapping[str, str], use: str) -> list[tuple[str, str]]:
    if isinstance(node, ast.Name):
        return [(variables[node.id], use)] if node.id in variables else []
    if isinstance(node, ast.Call):
        use = _ROLES.get(_name(node), PLAIN if use == COMPARED else use)
        if _name(node) == "smooth" and node.args and isinstance(node.args[0], ast.Name):
            return _uses(node.args[0], variables, SMOOTHED)
    elif use not in _ROLES.values():
        use = COMPARED if isinstance(node, ast.Compare) else PLAIN
    return [found for child in ast.iter_child_nodes(node) for found in _uses(child, variables, use)]


def _check_bases(calls: list[ast.Call]) -> None:
    for call in calls:
        if _name(call) in BASES:
            sizes = [
                k.value for k in call.keywords if k.arg in ("df", "degree", "harmonics", "knots")
            ]
            for size in [*call.args[1:2], *call.args[3:4] * (_name(call) == "bs"), *sizes]:
                if not isinstance(size, ast.Constant):
                    raise InputError(f"Write the size of {ast.unparse(call)} as a plain number.")
                if isinstance(size.value, int | float):
                    what = f"The size of {_name(call)}()"
                    require_at_most(what, size.value, MOST_BASIS, "a few are usually enough")


def _tell_repeats_apart(calls: list[ast.Call]) -> bool:
    """Of like calls in one expression, formulaic keeps the fitted state of only one."""
    seen: Counter[str] = Counter()
    for call, text in [(call, ast.unparse(call)) for call in calls]:
        if re.match(r"(?:trend|center|scale|poly|bs|cr|cc)\(", text):
            call.args += [ast.Starred(ast.List([], ast.Load()), ast.Load())] * seen[text]
            seen[text] += 1
    return max(seen.values(), default=0) > 1
