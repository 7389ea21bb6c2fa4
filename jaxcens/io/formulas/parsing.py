"""The text of a formula: its sides, its factors, and how it uses each column."""

import ast
import functools
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError
from jaxcens.base.sizes import MOST_BASIS, MOST_TERMS, require_at_most
from jaxcens.io.formulas.remarks import REMARK
from jaxcens.io.formulas.sides import Parted, part
from jaxcens.io.formulas.terms.history import History
from jaxcens.io.formulas.terms.lag import Lag
from jaxcens.io.formulas.terms.term import Lookback, Term, term_of
from jaxcens.io.tables import expressions, names
from jaxcens.io.tables.expressions import called_name
from jaxcens.io.tables.predictors import CATEGORY, COMPARED, PLAIN, SMOOTHED, TIME

_SIZES = "df", "degree", "harmonics", "knots", "size"  # the keywords that give a basis its size
REPEAT = ", *[]"  # an empty argument, which tells two like calls apart


class Factor(NamedTuple):
    """A column, a number or an expression. A term is a product of these."""

    text: str
    variables: Collection[str] = ()  # the columns that it reads
    function: str = ""  # if it is one call
    calls: Collection[str] = ()  # the functions at any depth
    trends: Mapping[str, Collection[str]] = {}  # by call of trend(), the columns that it reads
    cycles: Collection[str | None] = ()  # of its seasons; None for a period that is a number
    arguments: Collection[str] = ()  # the columns that the one call takes as they stand

    @property
    def term(self) -> type[Term]:
        return term_of(self.function)


Made = dict[str, Lookback]  # by their text, which names a column that is made before the rest


class Parsed(NamedTuple):
    formula: Any  # formulaic's for β's terms, of aliases
    uses: dict[str, set[str]]  # by column, in the sides too
    factors: dict[str, Factor]  # by formulaic's text
    aliases: dict[str, str]  # the column that each stands for
    made: Made
    parted: Parted

    def used_as(self, use: str) -> list[str]:
        return [name for name, uses in self.uses.items() if use in uses]

    @property
    def lags(self) -> dict[str, Lag]:
        return {name: one for name, one in self.made.items() if isinstance(one, Lag)}

    @property
    def histories(self) -> dict[str, History]:
        return {name: one for name, one in self.made.items() if isinstance(one, History)}

    @property
    def read(self) -> list[str]:
        """The columns of the user's table."""
        sources = (name for one in self.made.values() for name in one.sources)
        return [*dict.fromkeys([*(name for name in self.uses if name not in self.made), *sources])]

    @property
    def calls(self) -> set[str]:
        return {name for factor in self.factors.values() for name in factor.calls}

    @property
    def trends(self) -> dict[str, Collection[str]]:
        return {call: read for f in self.factors.values() for call, read in f.trends.items()}

    @property
    def cycles(self) -> list[str]:
        """Of the seasons that follow the calendar."""
        return list(dict.fromkeys(c for f in self.factors.values() for c in f.cycles if c))


def split_formula(formula: str, columns: Collection[Any]) -> tuple[str, str]:
    given = REMARK.sub("", str(formula))
    text = expressions.with_powers(names.quote_columns(given, columns))
    masked = names.masked(text)
    sides = text[: masked.find("~")].strip(), text[masked.find("~") + 1 :].strip()
    if "~" not in masked or not all(sides):
        raise InputError(
            f"The formula {formula!r} needs a response, ~ and predictors, such as 'log(conc) ~ 1'."
        )
    if re.search(r"\bboxcox\s*\(", names.masked(sides[1])):
        raise InputError("boxcox is for the response; for a predictor use log(x) or smooth(x).")
    tokens = _tokens(sides[1])
    for code in [sides[0].strip("{}"), *(code for code, kind in tokens if kind == "python")]:
        expressions.warn_of_pi(code, columns)
    for (name, kind), (sign, _), (power, _) in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if sign == "**" and kind in ("name", "python"):
            doubt(
                "columns",
                f"In a formula {name}^{power} is {name} alone, since ^ crosses terms; for the "
                f"power write I({name}^{power}).",
            )
    return sides


def _unreadable(terms: str, error: Exception) -> InputError:
    reason = (names.shown(str(error)).splitlines() or ["it is too deeply nested"])[0]
    return InputError(f"Cannot read the predictors {terms!r}: {reason}")


def _tokens(terms: str) -> list[tuple[str, str]]:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize

    try:
        tokens = tokenize(names.hidden(terms))
        return [(names.shown(t.token), t.kind.value if t.kind else "") for t in tokens]
    except FormulaicError as error:
        raise _unreadable(terms, error) from None


def _check_operators(tokens: list[tuple[str, str]]) -> None:
    """Refuse what is not one list of terms, and bound how many terms they multiply out to."""
    sums, products, last = [0.0], [1.0], 1.0  # at each depth of brackets
    for (text, kind), (after, _) in itertools.pairwise([*tokens, ("", "")]):
        if kind == "operator" and "|" in text:
            raise InputError(
                "A term with | stands alone in its brackets, and only in the main formula; add it "
                f"to the others, as in x + (1 + x | {after})."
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
def read_terms(terms: str, sigma: str | None = None) -> Parsed:
    parted = part(terms, sigma)
    found = read_plain_terms(parted.terms)
    uses, made = defaultdict[str, set[str]](set), Made()
    for name, text in {"": parted.terms, **parted.sides}.items():
        own = read_plain_terms(text)
        if "offset" in own.calls and name != "offset":
            raise InputError(
                "offset() is a term of its own in the main formula; add it there, as in y ~ x + "
                "offset(log(n))."
            )
        if name and any(term_of(call).penalised for call in own.calls):
            raise InputError(
                f"There can be no smooth() or gp() in the {name}; use a spline of fixed size "
                "there, such as cr(x, df=4)."
            )
        for column, use in own.uses.items():
            uses[column] |= use
        made |= own.made
    return found._replace(uses=dict(uses), made=made, parted=parted)


@functools.lru_cache(maxsize=64)
def read_plain_terms(terms: str) -> Parsed:
    """Those that make one matrix."""
    import formulaic

    class Parser(formulaic.parser.DefaultFormulaParser):
        def get_tokens_from_formula(self, formula: str, *, context: Any) -> Iterator[Any]:
            """A column that is a term of its own has one alias, with or without backticks."""
            for token in super().get_tokens_from_formula(formula, context=context):
                if token.kind is token.Kind.NAME:
                    token.token = names.alias(names.name_of(token.token))
                yield token

    tokens = _tokens(terms)
    _check_operators(tokens)
    try:
        formula = formulaic.Formula(names.hidden(terms), _parser=Parser())
        factors = [factor for term in formula for factor in term.factors]
    except Exception as error:  # formulaic lets out several kinds
        raise _unreadable(terms, error) from None
    uses: dict[str, set[str]] = defaultdict(set)
    aliases: dict[str, str] = {}
    made: Made = {}
    distinct = {id(f): f for f in factors}.values()
    found = [_factor(factor, uses, aliases, made) for factor in distinct]
    texts = [factor.expr for factor in distinct]
    return Parsed(
        formula,
        dict(uses),
        dict(zip(texts, found, strict=True)),
        aliases,
        made,
        Parted(terms, {}, None, False),
    )


def _factor(factor: Any, uses: dict[str, set[str]], aliases: dict[str, str], made: Made) -> Factor:
    """One of formulaic's factors, checked and given aliases. It adds to the other arguments."""
    text = names.shown(factor.expr)
    if factor.eval_method.value == "literal":
        return Factor(text)
    if factor.eval_method.value == "lookup":
        uses[text].add(PLAIN)
        aliases[factor.expr] = text
        return Factor(text, (text,))
    tree, variables = expressions.parse(text)
    if any(issubclass(term_of(called_name(node)), Lookback) for node in ast.walk(tree)):
        tree = _Making(made).visit(tree)
        every = variables | {names.alias(name): name for name in made}
        variables = {
            n.id: every[n.id] for n in ast.walk(tree) if isinstance(n, ast.Name) and n.id in every
        }
    aliases |= variables
    for column, use in _uses(tree.body, variables, PLAIN):
        uses[column].add(use)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for call in calls:
        _check_size(call)
    for name in (called_name(call) for call in calls if call is not tree.body):
        if term_of(name).penalised:
            raise InputError(
                f"In {text}, {name}() is inside an expression; make it a term of its "
                f"own, and put any transform inside it, as in {name}(log(flow))."
            )
    trends = {
        expressions.unparse(call): tuple(dict(_uses(call, variables, TIME)))
        for call in calls
        if called_name(call) == "trend"
    }
    cycles = [cycle for call in calls for cycle in term_of(called_name(call)).cycles(call)]
    _tell_repeats_apart(calls)
    factor.expr, text = ast.unparse(tree), expressions.unparse(tree)
    function = called_name(tree.body)
    called = set(map(called_name, calls))
    bare = (getattr(node, "id", "") for node in getattr(tree.body, "args", ()))
    arguments = [variables[name] for name in bare if name in variables]
    return Factor(text, tuple(variables.values()), function, called, trends, cycles, arguments)


class _Making(ast.NodeTransformer):
    """Puts a column in the place of each call that looks back in time, and adds it to `made`."""

    def __init__(self, made: Made) -> None:
        self.made = made

    def visit_Call(self, call: ast.Call) -> ast.AST:
        term = term_of(called_name(call))
        if not issubclass(term, Lookback):
            return self.generic_visit(call)
        text = expressions.unparse(call)
        self.made[text] = term(call, text)
        return ast.Name(names.alias(text), ast.Load())


def _uses(node: ast.AST, variables: Mapping[str, str], use: str) -> list[tuple[str, str]]:
    if isinstance(node, ast.Name):
        return [(variables[node.id], use)] if node.id in variables else []
    term = term_of(called_name(node))
    if isinstance(node, ast.Call):
        use = term.use or (PLAIN if use == COMPARED else use)
    elif use not in (TIME, CATEGORY):
        use = COMPARED if isinstance(node, ast.Compare) else PLAIN
    found = []
    for child in ast.iter_child_nodes(node):
        smoothed = term.penalised and isinstance(child, ast.Name)
        found += _uses(child, variables, SMOOTHED if smoothed else use)
    return found


def _check_size(call: ast.Call) -> None:
    term = term_of(called_name(call))
    sizes = [given for place, given in enumerate(call.args) if place in term.sizes]
    sizes += [keyword.value for keyword in call.keywords if keyword.arg in _SIZES]
    for size in sizes if term.basis else ():
        if not isinstance(size, ast.Constant):
            raise InputError(f"Write the size of {expressions.unparse(call)} as a plain number.")
        if isinstance(size.value, int | float):
            what = f"The size of {term.name}()"
            require_at_most(what, size.value, MOST_BASIS, "a few are usually enough")


def _tell_repeats_apart(calls: list[ast.Call]) -> None:
    """Of like calls in one expression, formulaic keeps the fitted state of only one."""
    seen: Counter[str] = Counter()
    for call, text in [(call, ast.unparse(call)) for call in calls]:
        term = term_of(called_name(call))
        if term.name and term.learns:
            call.args += [ast.Starred(ast.List([], ast.Load()), ast.Load())] * seen[text]
            seen[text] += 1


def sigma_terms(sigma: Any, columns: Collection[Any]) -> str | None:
    """From "~ terms", where the ~ may be left out, and anything before it is a label."""
    if sigma is None:
        return None
    terms = sigma[names.masked(sigma).find("~") + 1 :].strip() if isinstance(sigma, str) else ""
    if not terms:
        raise InputError("With a table, sigma is a formula; give one such as '~ trend(date)'.")
    return split_formula(f"1 ~ {terms}", columns)[1]
