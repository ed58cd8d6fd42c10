import socket

import pytest

from tests.problems import EXAMPLES

HILLS = ["run", EXAMPLES / "hills.csv", "--response", "time"]


def test_json_is_alone_on_standard_output_and_has_the_documented_keys(mixloo):
    done = mixloo(*HILLS, "--id", "race", "--methods", "psis,exact", "--refit-rows", "7", "--json")
    result = done.json
    assert (result["n"], result["p"], result["family"]) == (35, 3, "gaussian")
    assert result["labels"][17] == "Knock Hill"
    assert "Guessed the gaussian family" in done.err
    assert [entry["target"] for entry in result["sampling"]] == ["posterior"]
    psis, refit = result["methods"]["psis"], result["methods"]["refit"]
    assert psis["elpd"] == pytest.approx(sum(psis["pointwise"]))
    assert {len(psis[key]) for key in ("pointwise_mcse", "flagged", "pareto_k")} == {35}
    assert (psis["flagged"][17], psis["mcse"]) == (True, None)
    assert [row for row, value in enumerate(refit["pointwise"], 1) if value is not None] == [7]
    assert refit["elpd"] is None


def test_the_printed_report_names_the_rows_to_look_at(mixloo):
    done = mixloo(*HILLS)
    assert done.status == 0
    assert "PSIS flags" in done.out
    assert "Knock Hill" in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.csv", "--response", "y"], "Cannot read absent.csv"),
        (["run", EXAMPLES, "--response", "y"], "Cannot read"),
        (HILLS[:2], "Choose the response"),
        ([*HILLS[:3], "tim"], "Did you mean 'time'"),
        ([*HILLS, "--formula", "time ~ dist"], "not both"),
        ([*HILLS, "--predictors", "time"], "it is the response"),
        ([*HILLS, "--sigma", "large"], "--sigma must be a positive number or 'empirical-bayes'"),
        ([*HILLS, "--methods", "magic"], "There is no method 'magic'"),
        ([*HILLS, "--methods", ""], "--methods is empty"),
        ([*HILLS, "--prior", "laplace", "--methods", "exact"], "does not suit this model"),
        ([*HILLS, "--draws", "3"], "--draws must be a whole number from 25"),
        ([*HILLS, "--seed", "-1"], "--seed must be"),
        ([*HILLS, "--workers", "0"], "--workers must be"),
        ([*HILLS, "--power", "2"], "tempering power"),
        ([*HILLS, "--refit-rows", "x"], "takes row numbers"),
        ([*HILLS, "--engine", "jags"], "There is no engine"),
    ],
)
def test_bad_input_gives_status_two_and_its_cause(mixloo, arguments, message):
    done = mixloo(*arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_a_busy_port_is_named(mixloo):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = mixloo("app", "--port", port)
    assert done.status == 2
    assert f"port {port}" in done.err


def test_a_saved_run_becomes_a_report_and_a_netcdf_file_that_reads_back(mixloo, tmp_path):
    saved, exported, page = (tmp_path / name for name in ("a.mixloo", "a.nc", "a.html"))
    first = mixloo(*HILLS, "--out", saved, "--netcdf", exported, "--json").json
    again = mixloo("loglik", exported, "--draws-from", "posterior", "--json").json
    assert again["labels"] == first["labels"]
    assert again["methods"]["psis"]["elpd"] == pytest.approx(first["methods"]["psis"]["elpd"])
    assert mixloo("report", saved, "--out", page).status == 0
    assert "Knock Hill" in page.read_text(encoding="utf-8")
    assert "would overwrite the run" in mixloo("report", saved, "--out", saved).err
    assert "folder that exists" in mixloo(*HILLS, "--out", tmp_path / "absent" / "a").err
