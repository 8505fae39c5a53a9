import os
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from rtjax.cli.reading import inspect, read_source
from rtjax.errors import InputError


@pytest.fixture
def path(tmp_path):
    rows = ["2021-03-15,=1+1,m,4", "2021-03-17,=1+1,m,-2", "2021-03-16,[red]É,m,1.5", "2021-03-16,[red]É,f,9"]
    (path := tmp_path / "cases.csv").write_text("\n".join(["date,region,sex,cases", *rows]), encoding="utf-8")
    return str(path)


def run(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_says_how_the_file_was_read(path):
    said = run(path).stdout
    for words in ("counts from 'cases'", "daily new cases", "over 'sex'", "[red]É", "2021-03-15 to 2021-03-17"):
        assert words in said


def test_csv_is_alone_on_standard_output(path):
    assert run(path, "--csv", "--where", "sex=m").stdout.splitlines() == [
        "region,date,count",
        *["'=1+1,2021-03-15,4", "'=1+1,2021-03-16,", "'=1+1,2021-03-17,-2"],
        *["[red]É,2021-03-15,", "[red]É,2021-03-16,1.5", "[red]É,2021-03-17,"],
    ]


@pytest.mark.parametrize("where", [["sex"], ["sex=m", "sex=f"]])
def test_bad_where(path, where):
    with pytest.raises(InputError, match="--where"):
        read_source(path, {"where": where})


def test_runs_without_jax_and_in_an_ascii_locale(path):
    script = (
        "import sys; from rtjax.cli.reading import inspect; assert 'pandas' not in sys.modules;"
        "inspect(sys.argv[1], as_csv=True); assert not {'jax', 'openpyxl', 'charset_normalizer'} & set(sys.modules)"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script, path], env=environment, capture_output=True, check=True)
    assert "É" in done.stdout.decode()
