"""The public signatures and the command are held to the options' declarations."""

import inspect

import pytest
import typer.main

import jaxcens as jc
from jaxcens.base import input_options as sets
from jaxcens.base.settings import OF_ERRORS, Settings
from jaxcens.cli.commands import app

ARRAYS = (sets.Arrangement, sets.Feedback)
TAKES = {
    jc.fit: (*ARRAYS, Settings),
    jc.fit_many: ARRAYS,
    jc.fit_table: (sets.Roles, sets.DailyFlows, sets.Feedback),
    jc.censor: (sets.Censoring,),
    jc.read_table: (sets.FileOptions,),
}


def declared(*options):
    return {name: option for one in options for name, option in one.declared().items()}


@pytest.mark.parametrize("function", TAKES)
def test_a_function_has_each_option_with_its_default_and_its_help(function):
    parameters, wanted = inspect.signature(function).parameters, declared(*TAKES[function])
    with_default = {k: p.default for k, p in parameters.items() if p.default is not p.empty}
    with_default.pop("X", None)
    assert with_default == {name: option.default for name, option in wanted.items()}
    text = " ".join(function.__doc__.split())
    assert all(f"{name}: {option.help}" in text for name, option in wanted.items())


def test_other_functions_keep_the_defaults_of_the_options_that_they_share():
    shared = declared(sets.Arrangement, Settings)
    for function in (jc.gibbs, jc.simulate, jc.log_likelihood):
        for name, parameter in inspect.signature(function).parameters.items():
            assert name not in shared or parameter.default == shared[name].default


def test_the_command_has_each_option_with_its_default_and_its_help():
    flags = {p.name: p for p in typer.main.get_command(app).commands["fit"].params}
    wanted = declared(sets.Roles, sets.DailyFlows, sets.Feedback, Settings, sets.FileOptions)
    assert set(wanted) - set(flags) == {"store", "progress", "parts"}
    for name in set(wanted) & set(flags):
        default = None if name in OF_ERRORS else wanted[name].default  # to tell if it was given
        assert (flags[name].default, flags[name].help) == (default, wanted[name].help)
