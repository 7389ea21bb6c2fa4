"""The expressions that formulas and options may hold.

A saved result holds its formula, so every expression is checked against a short list of
functions before it is evaluated: nothing in a file can run other code.
"""

import ast
import math
import re
import types
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arguments import suggestion
from jaxcens.base.errors import InputError, listed
from jaxcens.data.transform import Transform

_NUMPY = "log log10 log2 log1p exp sqrt abs sin cos tan tanh floor minimum maximum where power"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _NUMPY.split()} | {"ln": np.log}
NAMESPACE = FUNCTIONS | {"np": types.SimpleNamespace(**FUNCTIONS, pi=np.pi), "pi": np.pi}
_TERMS = ("I", "C", "bs", "cr", "cc", "poly", "center", "scale", "trend", "season")
_ATTRIBUTES = {"np": [*FUNCTIONS, "pi"], "contr": ["treatment", "sum", "helmert", "diff", "poly"]}
_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.Call, ast.keyword, ast.Attribute),
    *(
        ast.BinOp,
        ast.UnaryOp,
        ast.Compare,
        ast.List,
        ast.Tuple,
        ast.operator,
        ast.unaryop,
        ast.cmpop,
    ),
)
_LOGS = {"log": math.e, "ln": math.e, "log10": 10.0, "log2": 2.0}


def find_column(name: str, columns: Collection[Any]) -> Any:
    """The column of that name, or the only one that differs from it in letter case or spaces."""
    if name in columns:
        return name
    close = [c for c in columns if str(c).casefold().split() == str(name).casefold().split()]
    if len(close) != 1:
        raise InputError(
            f"There is no column {name!r}; {suggestion(str(name), [str(c) for c in columns])}"
        )
    return close[0]


def quote_columns(text: str, columns: Collection[Any]) -> str:
    """Put backticks round names such as Flow (m3/s), so that the user need not."""
    awkward = sorted(
        (c for c in map(str, columns) if not c.isidentifier() and re.search(r"[^\W\d]", c)),
        key=len,
        reverse=True,
    )
    if not awkward:
        return text
    names = "|".join(map(re.escape, awkward))
    pattern = rf"""`[^`]*`|'[^']*'|"[^"]*"|(?<![\w.])({names})(?![\w.])"""
    return re.sub(
        pattern, lambda found: f"`{found[1]}`" if found[1] else found[0], text, flags=re.IGNORECASE
    )


def parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """A checked syntax tree, and the column that each variable in it stands for."""
    quoted: dict[str, str] = {}

    def alias(found: re.Match[str]) -> str:
        quoted[f"quoted_{len(quoted)}_"] = found[1]
        return list(quoted)[-1]

    try:
        tree = ast.parse(re.sub("`([^`]*)`", alias, text).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(
            f"Cannot read {text!r}; check its brackets, and put `backticks` round unusual "
            "column names."
        ) from None
    called = set()
    for node in ast.walk(tree):
        if not _is_allowed(node):
            raise InputError(
                f"{text!r} holds something that a formula may not; use columns, numbers, "
                f"arithmetic, comparisons and {listed([*_TERMS, *FUNCTIONS], 30)}, or add the "
                "column to the table first."
            )
        if isinstance(node, ast.Call | ast.Attribute):
            called.add(node.func if isinstance(node, ast.Call) else node.value)
    variables = [
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and node not in called and node.id != "pi"
    ]
    return tree, {name: quoted.get(name, name) for name in variables}


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return isinstance(node.value, ast.Name) and node.attr in _ATTRIBUTES.get(node.value.id, ())
    if isinstance(node, ast.Call):
        named = isinstance(node.func, ast.Name) and node.func.id in (*FUNCTIONS, *_TERMS)
        return named or isinstance(node.func, ast.Attribute)
    return isinstance(node, _NODES)


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    code = compile(ast.fix_missing_locations(ast.Expression(node)), "<expression>", "eval")
    try:
        return eval(code, {"__builtins__": {}}, {**NAMESPACE, **values})
    except (ArithmeticError, NameError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot evaluate {ast.unparse(node)!r}: {error}. Check its columns' types."
        ) from None


def lookup(option: Any, table: pd.DataFrame) -> Any:
    """What an option stands for: a column, an expression of columns, or itself."""
    if isinstance(option, pd.Series) and not option.index.equals(table.index):
        if not (option.index.is_unique and table.index.isin(option.index).all()):
            raise InputError(
                f"The index of {option.name!r} does not match the table's; make it a column of "
                "the table, and give its name."
            )
        return option.loc[table.index]
    if not isinstance(option, str):
        return option
    if option in table:
        return table[option]
    tree, variables = parse(quote_columns(option, table.columns))
    return _evaluate(
        tree.body,
        {alias: table[find_column(name, table.columns)] for alias, name in variables.items()},
    )


def response_of(text: str) -> tuple[str, Transform]:
    """The column on a formula's left side, and the monotone steps applied to it."""
    tree, variables = parse(text.strip().removeprefix("{").removesuffix("}"))
    refusal = InputError(
        f"The response {text.strip()!r} must be one column, under log, log10, log2, log1p, sqrt, a "
        "positive power or arithmetic with numbers, so that its limits can be transformed too."
    )

    def varies(node: ast.AST) -> bool:
        return any(isinstance(part, ast.Name) and part.id in variables for part in ast.walk(node))

    def steps(node: ast.expr) -> Transform:
        match node:
            case ast.Name():
                return ()
            case ast.UnaryOp(ast.USub(), inner):
                return (*steps(inner), ("multiply", -1.0))
            case ast.Call(ast.Name(name) | ast.Attribute(_, name), [inner], []):
                known: dict[str, Transform] = {log: (("log", base),) for log, base in _LOGS.items()}
                known |= {
                    "I": (),
                    "sqrt": (("power", 0.5),),
                    "log1p": (("add", 1.0), ("log", math.e)),
                }
                if name in known:
                    return (*steps(inner), *known[name])
            case ast.BinOp(left, operator, right) if varies(left) != varies(right):
                inner, other = (left, right) if varies(left) else (right, left)
                if found := _arithmetic(operator, float(_evaluate(other, {})), varies(left)):
                    return (*steps(inner), *found)
        raise refusal

    if len(variables) != 1:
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
