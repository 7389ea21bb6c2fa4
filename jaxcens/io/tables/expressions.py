"""The expressions that formulas and options may hold.

A saved result holds its formula, so every expression is checked against a short list of
functions before it is evaluated: nothing in a file can run other code.
"""

import ast
import functools
import math
import re
import types
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arguments import require_number
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, counted, filtering, listed
from jaxcens.base.sizes import require_at_most
from jaxcens.io.data.transform import Transform
from jaxcens.io.tables.names import (
    QUOTED,
    alias,
    find_column,
    hidden,
    name_of,
    quote_columns,
    shown,
)
from jaxcens.io.text.dates import calendar_years

_NUMPY = "log log10 log2 log1p exp sqrt abs sin cos tan tanh floor minimum maximum where power"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _NUMPY.split()} | {"ln": np.log}
NAMESPACE = FUNCTIONS | {"np": types.SimpleNamespace(**FUNCTIONS, pi=np.pi), "pi": np.pi}
TERMS: dict[str, Any] = {}  # by name, the classes in `formulas.terms`, which enter themselves
_ATTRIBUTES = {"np": [*FUNCTIONS, "pi"], "contr": ["treatment", "sum", "helmert", "diff", "poly"]}
_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.Call, ast.keyword, ast.Attribute),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.unaryop, ast.cmpop),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
)
_ARGUMENTS = {"minimum": 2, "maximum": 2, "power": 2, "where": 3}  # the others take one
_LONGEST = 5000  # characters
_LOGS = {"log": math.e, "ln": math.e, "log10": 10.0, "log2": 2.0}
# The functions of one argument that a response may be under, as steps of a transform.
_STEPS: dict[str, Transform] = {name: (("log", base),) for name, base in _LOGS.items()}
_STEPS |= {"I": (), "sqrt": (("power", 0.5),), "log1p": (("add", 1.0), ("log", math.e))}


def _trend(time: Any) -> np.ndarray:
    years = calendar_years(time)
    return years - np.floor(np.nanmin(years))


_OUTSIDE_TERMS = {"I": lambda x: x, "trend": _trend}


def with_powers(text: str) -> str:
    """^ is a power to everyone but Python."""
    return re.sub(rf"{QUOTED}|(\^)", lambda found: "**" if found[1] else found[0], text)


def unparse(node: ast.AST) -> str:
    return shown(ast.unparse(node))


def called_name(node: ast.AST) -> str:
    """The function that it calls by a plain name, or ''."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """A checked syntax tree whose variables are aliases, and the column that each stands for."""
    require_at_most("The length of an expression", len(text), _LONGEST, "add a column instead")
    try:
        with filtering("ignore", SyntaxWarning):
            tree = ast.parse(hidden(text).strip(), mode="eval")
        ast.unparse(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text!r}; check its brackets, and put `backticks` round unusual "
            "column names."
        ) from None
    called = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.BitXor):
            raise InputError(
                f"{text!r} was fitted with ^ as an exclusive or, which is not what it means; fit "
                "the model again."
            )
        if not _is_allowed(node):
            raise InputError(
                f"{text!r} holds something that a formula may not; use columns, numbers, "
                f"arithmetic, comparisons and {listed([*TERMS, *FUNCTIONS], 40)}, or add the "
                "column to the table first."
            )
        if isinstance(node, ast.Call | ast.Attribute):
            called.add(node.func if isinstance(node, ast.Call) else node.value)
    for node in reversed(list(ast.walk(tree))):
        _check_operands(node, text)
    operands = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
    # With no column beside it, pi is one.
    variables = [node for node in operands if node.id != "pi"] or operands
    for node in variables:
        node.id = alias(node.id) if name_of(node.id) == node.id else node.id
    return tree, {node.id: name_of(node.id) for node in variables}


def warn_of_pi(text: str, columns: Collection[Any]) -> None:
    if "pi" in columns and any(getattr(n, "id", "") == "pi" for n in ast.walk(parse(text)[0])):
        doubt(
            "columns",
            f"In {text}, pi was taken as 3.14159; write `pi` for the column, or np.pi for the "
            "number.",
        )


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return isinstance(node.value, ast.Name) and node.attr in _ATTRIBUTES.get(node.value.id, ())
    if isinstance(node, ast.Call):
        known = called_name(node) in (*FUNCTIONS, *TERMS, "boxcox")
        return known or isinstance(node.func, ast.Attribute)
    return isinstance(node, _NODES)


def _check_operands(node: ast.AST, text: str) -> None:
    """Refuse what NumPy would misread, and what Python would take for ever to work out."""
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
        count = _ARGUMENTS.get(str(name), 1)
        if name in FUNCTIONS and (len(node.args) != count or node.keywords):
            raise InputError(f"In {text!r}, {name} takes {counted(count, 'argument')}; correct it.")
    if not isinstance(node, ast.BinOp):
        return
    parts = [part for side in (node.left, node.right) for part in ast.walk(side)]
    if isinstance(node.op, ast.Pow) and isinstance(node.right, ast.Compare):
        raise InputError(f"In {text!r}, ^ is a power; write != for an exclusive or.")
    constant = not any(isinstance(part, ast.Name) for part in parts)
    numbers = [part.value for part in parts if isinstance(part, ast.Constant)]
    sequence = any(isinstance(side, ast.List | ast.Tuple) for side in (node.left, node.right))
    if sequence or (constant and not all(isinstance(n, int | float) for n in numbers)):
        raise InputError(f"{text!r} does arithmetic on text or a list; use numbers and columns.")
    if constant and isinstance(node.op, ast.Pow):
        base, power = (abs(_evaluate(side, {})) for side in (node.left, node.right))
        if base > 1 and power > 300 / math.log10(base):
            raise InputError(f"{text!r} holds a number that is too large; correct it.")


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    code = compile(ast.fix_missing_locations(ast.Expression(node)), "<expression>", "eval")
    try:
        with np.errstate(all="ignore"):
            return eval(code, {"__builtins__": {}}, {**NAMESPACE, **_OUTSIDE_TERMS, **values})
    except (ArithmeticError, AttributeError, NameError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot evaluate {unparse(node)!r}: {shown(str(error))}. Check its columns' types."
        ) from None


def is_label(option: Any, columns: Collection[Any]) -> bool:
    """Whether it is a whole number that labels a column."""
    return isinstance(option, int | np.integer) and str(option).isdigit() and str(option) in columns


def lookup(option: Any, table: pd.DataFrame) -> Any:
    """What an option stands for: a column, an expression of columns, or itself."""
    if isinstance(option, pd.Series) and not option.index.equals(table.index):
        if not (option.index.is_unique and table.index.isin(option.index).all()):
            raise InputError(
                f"The index of {option.name!r} does not match the table's; make it a column of "
                "the table, and give its name."
            )
        return option.loc[table.index]
    if is_label(option, table.columns):
        doubt(
            "columns",
            f"{option} was taken as a number; give '{option}' for the column of that name, or "
            f"{option}.0 for the number.",
        )
    if not isinstance(option, str):
        return option
    if option in table:
        return table[option]
    text = with_powers(quote_columns(option, table.columns))
    warn_of_pi(text, table.columns)
    tree, variables = parse(text)
    known = {"pi": np.pi} if "pi" not in table else {}
    columns = {
        variable: known.get(name) or table[find_column(name, table.columns)]
        for variable, name in variables.items()
    }
    return _evaluate(tree.body, columns)


def columns_in(option: Any, columns: Collection[Any]) -> list[Any]:
    """The columns that an option names or computes with. It is empty if any is absent."""
    if not isinstance(option, str) or option in columns:
        return [option] if isinstance(option, str) else []
    try:
        variables = parse(with_powers(quote_columns(option, columns)))[1]
        return [find_column(name, columns) for name in variables.values()]
    except InputError:
        return []


@functools.lru_cache(maxsize=64)
def response_of(text: str) -> tuple[str, Transform]:
    """The column on a formula's left side, and the monotone steps applied to it."""
    tree, variables = parse(text.strip().removeprefix("{").removesuffix("}"))
    refusal = InputError(
        f"The response {text.strip()!r} must be one column, under log, log10, log2, log1p, sqrt, "
        "boxcox, a positive power or arithmetic with numbers, so that its limits can be "
        "transformed too."
    )

    def varies(node: ast.AST) -> bool:
        return any(isinstance(part, ast.Name) and part.id in variables for part in ast.walk(node))

    def steps(node: ast.expr) -> Transform:
        match node:
            case ast.Name():
                return ()
            case ast.UnaryOp(ast.USub(), inner):
                return (*steps(inner), ("multiply", -1.0))
            case ast.Call(ast.Name("boxcox"), [inner, *given], named):
                given += [word.value for word in named if word.arg == "power"]
                if len(given) == len(node.args[1:] + named) <= 1 and not any(map(varies, given)):
                    power = None
                    if given:
                        power = require_number("power", _evaluate(given[0], {}), -np.inf)
                    return (*steps(inner), ("log", math.e), ("boxcox", power))
            case ast.Call(ast.Name(name) | ast.Attribute(_, name), [inner], []) if name in _STEPS:
                return (*steps(inner), *_STEPS[name])
            case ast.BinOp(left, operator, right) if varies(left) != varies(right):
                inner, other = (left, right) if varies(left) else (right, left)
                constant = _evaluate(other, {})
                real = isinstance(constant, int | float) and abs(constant) < 1e300
                found = real and _arithmetic(operator, float(constant), varies(left))
                if found:
                    return (*steps(inner), *found)
        raise refusal

    if len(set(variables.values())) != 1:
        raise refusal
    return next(iter(variables.values())), steps(tree.body)


def _arithmetic(operator: ast.operator, constant: float, on_left: bool) -> Transform:
    match operator:
        case ast.Add():
            return (("add", constant),)
        case ast.Sub():
            return (("add", -constant),) if on_left else (("multiply", -1.0), ("add", constant))
        case ast.Mult() if constant:
            return (("multiply", constant),)
        case ast.Div() if constant and on_left:
            return (("multiply", 1 / constant),)
        case ast.Pow() if constant > 0 and on_left:
            return (("power", constant),)
    return ()
