from pathlib import Path

import pytest

from harmonix.cli import runner


@pytest.fixture
def configured(cli, tmp_path, monkeypatch):
    """Run `analyze` with a config file, and return the result and the options that it would work with."""
    seen = {}
    monkeypatch.setattr(runner, "run_analysis", lambda name, options, summary: seen.update(options))

    def run(text, *more):
        (tmp_path / "site.toml").write_text(text)
        return cli("analyze", "a.csv", *more, "--config", tmp_path / "site.toml"), seen

    return run


def test_command_line_overrules_table_overrules_top_level(configured):
    _, options = configured("rate = 1\nstart = 1\nend = 1\n[analyze]\nstart = 2\nend = 2", "--end", 3)
    assert (options["rate"], options["start"], options["end"]) == (1, 2, 3)


def test_every_kind_of_value(configured, tmp_path):
    _, options = configured(
        'nominal_frequency = 60\ninput-format = "csv"\nchannel = "V a"\nprimary = true\nout = "results"\n'
        'scale = { "a=b" = 10, c = -0.5 }\n[info]\nstation = "not for analyze"'
    )
    assert (options["nominal_frequency"], options["input_format"], options["primary"]) == (60, "csv", True)
    assert (options["channel"], options["scale"]) == (("V a",), (("a=b", 10), ("c", -0.5)))
    assert (options["out"], options["station"]) == (tmp_path / "results", None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("windw = '1s'", "'windw'. Did you mean window?"),
        ("[analyse]\nwindow = '1s'", "Did you mean analyze?"),
        ("[analyze]\nchanel = 'a'", "under [analyze]. Did you mean channel?"),
        ("[info]\nraet = 1", "under [info]. Did you mean rate?"),
        ("analyze = 1", "under [analyze]"),
        ("input_format = 'csv'\ninput-format = 'csv'", "twice"),
        ("jobs = 1.5", "jobs"),
        ("rate = [1, 2]", "what --rate takes"),
        ("quiet = 'no'", "true or false"),
        ("scale = 'CH1'", "CH1=100"),
        ("rate = ", "not valid TOML"),
    ],
)
def test_mistakes_are_named(text, cause, configured):
    result, options = configured(text)
    assert (result.exit_code, options) == (2, {})
    assert "site.toml" in result.stderr
    assert cause in result.stderr


@pytest.mark.parametrize(("choice", "status"), [("csv", 0), ("xml", 2)])
def test_a_shared_choice_goes_only_to_commands_that_offer_it(choice, status, cli, tmp_path):
    (tmp_path / "site.toml").write_text(f"format = '{choice}'")
    sample = Path(__file__).resolve().parents[2] / "sample_data" / "feeder.cfg"
    assert cli("info", sample, "--config", tmp_path / "site.toml").exit_code == status
