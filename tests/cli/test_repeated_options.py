"""An option that is given twice is used twice or refused."""

import pytest
import typer

from mususie_ppl.cli import main
from mususie_ppl.cli.commands import app
from validation.arguments import strict_parser

SINGLE = [
    (name, option)
    for name, command in typer.main.get_command(app).commands.items()
    for option in command.params
    if option.param_type_name == "option" and not option.multiple
]


def test_the_studies_commands_refuse_a_second_value_too(capsys):
    parser = strict_parser("study", None)
    parser.add_mutually_exclusive_group().add_argument("--workers", type=int)
    assert parser.parse_args(["--workers", "1"]).workers == 1
    with pytest.raises(SystemExit):
        parser.parse_args(["--workers", "1", "--workers", "2"])
    assert "--workers is given twice" in capsys.readouterr().err


def test_every_option_that_takes_one_value_refuses_a_second(capsys, monkeypatch):
    built = typer.main.get_command(app)
    monkeypatch.setattr(typer.main, "get_command", lambda _: built)
    assert len(SINGLE) > 100
    for name, option in SINGLE:
        first, second = option.opts[0], [*option.opts, *option.secondary_opts][-1]
        with pytest.raises(SystemExit, match=r"^2$"):
            main([name, first, second] if option.is_flag else [name, first, "1", f"{second}=2"])
        message = capsys.readouterr().err
        assert first in message and "is given 2 times" in message
