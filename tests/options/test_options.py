"""An option that is declared once is a keyword, a flag, a key of a TOML file and an entry of the record."""

import inspect

import pytest
import typer
from toolkit import estimate, outbreaks

import rtjax
from rtjax.cli.app import app
from rtjax.options.declaring import declared
from rtjax.options.estimating import Choices

FUNCTIONS = [rtjax.estimate, rtjax.read_counts, rtjax.backtest, rtjax.simulate, rtjax.posterior_target]


@pytest.mark.parametrize("function", [*FUNCTIONS, rtjax.load])
def test_each_keyword_is_typed_and_explained(function):
    parameters = inspect.signature(function).parameters
    assert [name for name, x in parameters.items() if x.annotation is x.empty] == []
    assert [name for name in parameters if f"    {name}: " not in function.__doc__] == []


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_misspelt_keyword_is_refused_with_the_nearest(function):
    wanted = "decimal" if function is rtjax.read_counts else "si_mean"
    with pytest.raises(rtjax.InputError, match=f"no option '{wanted}x'. Did you mean '{wanted}'"):
        function("steps", **{f"{wanted}x": 1})


def test_each_choice_has_a_flag_with_its_default_and_is_recorded():
    flags = {x.name: x.default for x in typer.main.get_command(app).commands["estimate"].params}
    keywords = inspect.signature(rtjax.estimate).parameters
    recorded = estimate(outbreaks(1), model="mle").run["settings"]
    lacking = [x for x in declared(Choices) if flags.get(x, ...) != keywords[x].default or x not in recorded]
    assert lacking == ["terms"]  # which are objects
