"""Every sentence that a lesson asks the student to notice is true of the scene's own numbers."""

import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm, poisson

from mixloo_core.engines.exact.engine import loo_log_density
from mixloo_core.model.target import Target
from mixloo_core.teaching.lessons import LESSONS
from mixloo_core.teaching.lessons.forecasting import FORECASTING, series
from mixloo_core.teaching.lessons.masking import masked_table
from mixloo_core.teaching.lessons.one_point import MOVED, line_model
from mixloo_core.teaching.lessons.search import FLATTERY
from mixloo_core.teaching.studies.gaussian import leverages
from mixloo_core.teaching.studies.replicate import Replicate, array_model, kernel_truth, synthetic
from tests.problems import SEED
from tests.teaching.claims import Claims

claim = Claims({number: " ".join(lesson.notice) for number, lesson in enumerate(LESSONS, 1)})


@cache
def scene(lesson, *values):
    return LESSONS[lesson - 1].scene(*values)


def shown(lesson, label, *values):
    """A headline number, as the student reads it."""
    text = scene(lesson, *values).numbers[label]
    return float(re.match(r"-?[\d,.]+", text)[0].replace(",", ""))


def trace(lesson, place, name, *values):
    figure, _ = scene(lesson, *values).figures[place]
    found = next(trace for trace in figure.data if trace.name == name)
    return np.array(found.x, float), np.array(found.y, float)


def slider(lesson, place=0):
    return LESSONS[lesson - 1].sliders[place].values


def opening(lesson):
    return [each.start for each in LESSONS[lesson - 1].sliders]


def test_no_claim_lacks_a_check():
    assert claim.unchecked() == []
    assert Claims({1: "A new claim."}).unchecked() == ["A new claim."]


@pytest.mark.parametrize("lesson", range(1, len(LESSONS) + 1))
def test_numbers_are_written_as_people_write_them(lesson):
    for first in (slider(lesson)[0], opening(lesson)[0]):
        for text in scene(lesson, first, *opening(lesson)[1:]).numbers.values():
            assert not re.search(r"e[+-]\d|^-0\.0*$|nan", text)


POINTS = [tuple(opening(1)), *product((-2, 0, 7), (-5, 0.5, 9))]


@claim(1, "The orange fit never moves", "is the point's leave-one-out score")
def test_the_fit_without_the_point():
    for point in POINTS:
        assert_allclose(trace(1, 0, "Without it", *point), trace(1, 0, "Without it", *POINTS[0]))
        truth = kernel_truth(line_model(*point))
        assert shown(1, "Log density, without it", *point) == pytest.approx(truth[MOVED], abs=0.006)
        total = shown(1, "elpd, over all eight points", *point)
        assert total == pytest.approx(truth.sum(), abs=0.006)


@claim(1, "it always scores higher", "That is flattery")
def test_the_fit_with_the_point_flatters_it():
    for x, y in POINTS:
        seen, unseen = (
            np.interp(y, *trace(1, 1, name, x, y)) for name in ("With the point", "Without it")
        )
        assert seen > unseen


@claim(1, "an eighth of the way", "almost nine tenths of the way", "That share is its leverage")
@pytest.mark.parametrize(("x", "share"), [(0, 1 / 8), (7, 0.88)])
def test_leverage_is_the_pull_on_the_line(x, share):
    for y in (-5, 9):
        pulled, free = (
            np.interp(x, *trace(1, 0, name, x, y)) for name in ("With the point", "Without it")
        )
        assert (pulled - free) / (y - free) == pytest.approx(share, abs=0.006)
        assert shown(1, "The point's leverage", x, y) == pytest.approx(share, abs=0.006)


def outline(name, x):
    """The centre and the covariance of the posterior that an outline holds 95% of."""
    points = np.array(trace(2, 0, name, x))[:, :-1]
    return points.mean(axis=1), np.cov(points, ddof=0) * 2 / 2.45**2


@claim(2, "squeezes the posterior", "the few that do get huge weights")
def test_the_posterior_shrinks_inside_the_fit_without_the_point():
    areas = [np.linalg.det(outline("Posterior", x)[1]) for x in slider(2)]
    assert (np.diff(areas) < 0).all()
    assert_allclose(trace(2, 0, "Without the point", 0), trace(2, 0, "Without the point", 7))
    for x in (*opening(2), 7):
        assert scene(2, x).numbers["Classical variance"] == "infinite"
        assert max(scene(2, x).figures[1][0].data[0].y) > 20


@claim(2, "twice the purple one's variance", "From there on, the weights have infinite variance")
def test_twice_the_variance_is_the_limit():
    for x in slider(2):
        wide, narrow = (outline(name, x)[1] for name in ("Without the point", "Posterior"))
        one, ratio = np.sort(np.linalg.eigvals(wide @ np.linalg.inv(narrow)))
        assert (one, 1 - 1 / ratio) == pytest.approx((1, shown(2, "Leverage", x)), abs=0.006)
        assert (ratio >= 2) == (scene(2, x).numbers["Classical variance"] == "infinite")


@claim(2, "draws inside every outline, so its weights stay bounded")
def test_the_mixture_covers_the_fit_without_the_point():
    for x in slider(2):
        centre, covariance = outline("Without the point", x)
        draws = np.transpose(trace(2, 0, "Mixture draws", x)) - centre
        assert np.mean((draws @ np.linalg.inv(covariance) * draws).sum(axis=1) < 2.45**2) > 0.5
        assert max(scene(2, x).figures[1][0].data[1].y) < MOVED + 1


@claim(3, "exactly p/n, so about half the rows have crossed 0.5 at p = n/2")
def test_leverage_under_a_flat_prior():
    p, mean = trace(3, 1, "flat", 20)
    assert_allclose(mean, p / 40)
    assert shown(3, "Above 0.5: flat", 20) == pytest.approx(20, abs=3 * np.sqrt(10))


@claim(3, "every leverage tends to 1", "they tend to c/(1 + c)", "That is under 0.5 only if")
def test_leverage_under_proper_priors():
    _, fixed, scaled = scene(3, 500).figures[0][0].data
    assert min(fixed.y) > 0.999
    assert_allclose(scaled.y, 10 / 11, atol=0.03)
    assert np.mean(leverages(40, 20_000, SEED)["variance 10/p"]) == pytest.approx(10 / 11, abs=2e-3)


def falls(method, p):
    return shown(4, f"Error falls, {method}", p)


@claim(4, "From p = 20 nearly every leverage is above 0.5", "PSIS does no better", "It smooths")
def test_the_lesson_opens_where_more_draws_hardly_help():
    assert opening(4) == [20]
    for p in (20, 40):
        assert shown(4, "Leverages above 0.5", p) > 95
        assert max(falls("Classical", p), falls("PSIS", p)) <= 5
        ends = [trace(4, 0, method, p)[1][-1] for method in ("PSIS", "Classical")]
        assert ends[0] > ends[1] / 1.5


@claim(4, "about the usual rate, whatever p is", "At p = 2 all three fall about that fast")
def test_the_usual_rate():
    # The log of one table's gain has an sd of up to 1.3, so that of 16 tables has 0.33.
    gains = [falls("Mixture", p) for p in slider(4)] + [falls("Classical", 2), falls("PSIS", 2)]
    assert_allclose(np.log(gains), np.log(64), atol=2 * 0.33)


@claim(5, "A power from 0.5 to 0.8 helps a little, but none", "At 0.2 and below")
def test_tempering_helps_only_a_little():
    assert 0.5 <= opening(5)[0] <= 0.8
    for power in slider(5):
        tempered, classical, mixture = (
            shown(5, f"Error, {name}", power) for name in ("tempered", "classical", "mixture")
        )
        assert tempered > 10 * mixture
        assert classical / 3 < tempered < classical or not 0.5 <= power <= 0.8
        assert tempered > classical or power > 0.2


@claim(5, "in one direction", "widens it in all 25, so at low powers", "just one row's direction")
def test_the_directions_that_widen():
    x = (model := synthetic(25, 25, 1.0, 0)).x
    precision = np.eye(25) + x.T @ x

    def widened(weights):
        ratios = np.linalg.eigvals(np.linalg.solve(np.eye(25) + x.T * weights @ x, precision))
        return (ratios.real > 1 + 1e-9).sum()

    assert (widened(np.arange(25) > 0), widened(np.full(25, 0.5))) == (1, 25)
    assert shown(5, "Draws that still describe the posterior", 0.2) < 20
    # Given the other rows, a draw of the mixture is as likely as one of the posterior.
    sampler = Replicate(model, SEED, 2000).sampler
    mixture, posterior = (
        np.sort(sampler.log_lik(target).fetch(slice(None)), axis=0)
        for target in (Target.mixture(), Target.posterior())
    )
    assert np.median(mixture[1:].sum(axis=0)) > np.median(posterior.sum(axis=0)) - 1
    assert np.median(mixture[0]) < np.median(posterior[0]) - 3


def errors(size):
    return scene(6, size).table.set_index("method")


@claim(6, "From about 6 sds", "far out it serves the other rows much worse than PSIS")
def test_an_outlier_takes_the_mixture():
    assert all(shown(6, "Row 1's share", size) >= 95 for size in slider(6)[6:])
    assert shown(6, "Row 1's share", 3) < 90
    for size in slider(6)[opening(6)[0] :]:
        others = errors(size)["largest on the others"]
        assert others["Mixture"] > 3 * others["PSIS"]


@claim(6, "From 10 sds, both PSIS and the mixture fail on row 1 itself")
def test_both_fail_on_the_outlier():
    for size in slider(6)[10:]:
        assert errors(size)["error on row 1"][["PSIS", "Mixture"]].min() > 1


@claim(6, "Balancing gives every row", "the error stays small", "Integration", "that is exact")
def test_the_remedies_hold():
    for size in slider(6):
        assert shown(6, "Largest error, Balanced", size) < 0.1
        assert shown(6, "Largest error, Integrated", size) == 0


def excess(sd, draws):
    return shown(7, "By PSIS", sd, draws) - shown(7, "True elpd", sd, draws)


def overlap(sd):
    (x, prior), (_, posterior) = (
        trace(7, 0, name, sd, 2000) for name in ("Without its count", "With it")
    )
    return np.trapezoid(np.minimum(prior, posterior), x)


@claim(7, "From an sd of 0.5", "Weights cannot make up", "those that predict the count badly")
@claim(7, "most rows then err to the same side", "More draws hardly help")
@pytest.mark.parametrize("sd", [0.5, 1, 2])
def test_large_effects_defeat_psis(sd):
    assert overlap(sd) < 0.5
    for draws in slider(7, 1):
        by_row = np.concatenate([trace(7, 1, name, sd, draws)[1] for name in ("Passed", "Flagged")])
        assert np.mean(by_row > 0) > 0.8
    # At the usual rate, 16 times the draws would leave a quarter of the error.
    assert excess(sd, 8000) > max(15, 0.6 * excess(sd, 500))


@claim(7, "Rows that pass PSIS's check can be wrong too")
def test_a_pass_is_no_proof():
    assert np.median(trace(7, 1, "Passed", *opening(7))[1]) > 0.5


@claim(7, "With an sd of 0.1 or less")
def test_small_effects_do_not():
    for sd, draws in product((0.05, 0.1), slider(7, 1)):
        assert overlap(sd) > 0.6
        assert abs(excess(sd, draws)) <= 1


@claim(7, "integrate each effect out", "That gave the truth here")
def test_the_truth_is_an_integral():
    counts = np.concatenate([trace(7, 1, name, 1, 2000)[0] for name in ("Passed", "Flagged")]) - 1

    def chance(y):
        peak = np.log(y + 0.5) - 3
        return quad(lambda u: poisson.pmf(y, np.exp(3 + u)) * norm.pdf(u), -7, 7, points=[peak])[0]

    truth = np.log([chance(y) for y in counts]).sum()
    assert shown(7, "True elpd", 1, 2000) == pytest.approx(truth, abs=0.51)


def models(effect, rows, draws=400):
    return scene(8, effect, rows, draws).table


@claim(8, "it falls as rows are added", "for models that predict alike")
def test_differences_are_surer_than_totals():
    assert (np.diff([models(0.5, rows)["elpd"] for rows in slider(8, 1)], axis=0) < 0).all()
    for effect, rows in product((0, 0.1), slider(8, 1)):
        alone = models(effect, rows).iloc[0]
        assert alone["se_diff"] < alone["SE"] / 2


@claim(8, "More draws shrink", "Only more rows can", "Treat a difference under 4 as a tie")
def test_draws_and_rows_do_different_things():
    few, many = (models(0.5, 100, draws).iloc[1] for draws in (400, 1600))
    assert many["MCSE"] < 0.7 * few["MCSE"]
    assert many["SE"] == pytest.approx(few["SE"], rel=0.05)
    assert all(abs(shown(8, "Gain from x", 0.3, 30, draws)) < 4 for draws in slider(8, 2))
    assert shown(8, "Gain from x", 0.3, 200, 400) > 4
    assert all(abs(shown(8, "Gain from x", 0, rows, 400)) < 4 for rows in slider(8, 1))


@claim(8, "p_loo is near the number of coefficients", "about half a point of elpd on average")
def test_what_a_coefficient_costs():
    for rows, draws in product((100, 200), slider(8, 2)):
        table = models(0.5, rows, draws)
        assert_allclose(table["p_loo"], table["coefficients"], rtol=0.15, atol=0.3)
    rng, costs = np.random.default_rng(SEED), []
    for _ in range(200):
        x, y = rng.standard_normal((100, 11)), rng.standard_normal(100)
        small, large = (
            array_model(x[:, :p], y, family="gaussian", sigma=1.0, prior_scale=2) for p in (2, 11)
        )
        costs.append((loo_log_density(small) - loo_log_density(large)).sum() / 9)
    assert np.mean(costs) == pytest.approx(0.5, abs=0.05 + 4 * np.std(costs) / np.sqrt(200))


@claim(8, "k passes its threshold, and the Monte Carlo error is blank", "trouble with the comput")
def test_a_crowded_model_is_flagged():
    for effect, draws in product((0, 1), slider(8, 2)):
        crowded = models(effect, 15, draws).iloc[2]
        assert crowded["Pareto k"] > 0.7
        assert np.isnan(crowded["MCSE"])


def lesson_slope(count, slope, without=()):
    """By least squares."""
    frame = masked_table(count, slope).drop(index=list(without))
    return np.polyfit(frame["x"], frame["y"], 1)[0]


@claim(9, "its pull gives it away", "no row pulls even a tenth as much", "Each is masked")
def test_one_far_row_shows_and_four_do_not():
    one, four = (shown(9, "Slope, with its 90% interval", count, -0.5) for count in (1, 4))
    assert lesson_slope(0, -0.5) < 0 < one < four
    assert four == pytest.approx(lesson_slope(4, -0.5), abs=0.02)
    alone, masked = (shown(9, "Largest pull of one row", count, -0.5) for count in (1, 4))
    assert alone == pytest.approx(one + 0.5, abs=0.02)
    assert masked < alone / 10
    assert min(lesson_slope(4, -0.5, [row]) for row in range(40, 44)) > 0.9 * four


@claim(9, "still finds them all")
def test_the_search_finds_the_cluster():
    assert [shown(9, "Its sign rests on", count, -0.5) for count in range(1, 7)] == [*range(1, 7)]
    assert (trace(9, 0, "In the set", 4, -0.5)[0] > 11).all()


@claim(9, "a few ordinary rows change the sign too", "the interval already holds zero")
def test_an_estimate_near_zero_flips_innocently():
    assert shown(9, "Its sign rests on", 0, -0.1) <= 4
    ends = re.findall(r"-?[\d.]+", scene(9, 0, -0.1).numbers["Slope, with its 90% interval"])[1:]
    assert float(ends[0]) < 0 < float(ends[1])


@claim(9, "and no set is found", "a far row is not a wrong row")
def test_far_rows_that_agree_carry_nothing():
    for count in slider(9):
        numbers = scene(9, count, 1.0).numbers
        assert numbers["Its sign rests on"] == "none found"
        assert all(t.name != "In the set" for t in scene(9, count, 1.0).figures[0][0].data)


SEARCH = LESSONS.index(FLATTERY) + 1


@claim(SEARCH, "yet the naive curve climbs", "had already helped", "fresh rows agree", "So no term")
def test_noise_flatters_the_naive_curve_alone():
    assert shown(SEARCH, "Naive gain of five terms", 40, 0.0) > 4
    assert shown(SEARCH, "Honest gain", 40, 0.0) < -4
    assert shown(SEARCH, "Gain on fresh rows", 40, 0.0) < -4
    assert shown(SEARCH, "Terms proposed", 40, 0.0) == 0


def flattery(columns, slope):
    return (
        trace(SEARCH, 0, "Naive", columns, slope)[1] - trace(SEARCH, 0, "Honest", columns, slope)[1]
    )


@claim(SEARCH, "most of the flattery is gone", "It grows with the choice")
def test_flattery_grows_with_the_choice():
    few, some, many = (flattery(columns, 0.0).mean() for columns in (5, 10, 40))
    assert few < some < many
    assert few < many / 2


@claim(SEARCH, "both curves rise together", "They part where")
def test_real_columns_are_not_flattered():
    honest, gap = trace(SEARCH, 0, "Honest", 40, 1.0)[1], flattery(40, 1.0)
    assert honest[0] < honest[1] < honest[2] - 10
    assert gap[2] == pytest.approx(0, abs=0.2)
    assert 1 < gap[3] < gap[4] < gap[5]


TIME = LESSONS.index(FORECASTING) + 1


@claim(TIME, "the two predictions are the same", "sees the next value too", "one step late")
@claim(TIME, "Both numbers are right")
@pytest.mark.parametrize("rho", [0, 0.9])
def test_both_predictions_are_conditional_means(rho):
    y, places = series(rho)[:42], np.arange(42)
    covariance = rho ** np.abs(places - places[:, None])
    for name, given in (("Leaving one out", np.not_equal), ("Forecasting", np.less)):
        for row, drawn in enumerate(trace(TIME, 0, name, rho)[1], 1):
            seen = given(places, row)
            weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, row])
            assert drawn == pytest.approx(weights @ y[seen], abs=1e-9)


@claim(TIME, "about 30% smaller", "keeps growing")
def test_leaving_one_out_flatters_a_forecast():
    ways = "Leaving one out", "Forecasting"
    seen = trace(TIME, 0, "Seen", 0.99)[1]
    assert_allclose(seen, series(0.99)[1:41])
    left_out, forecast = (shown(TIME, f"{way}: error", 0.99) for way in ways)
    assert left_out / forecast == pytest.approx(0.7, abs=0.06)
    left_out, forecast = (trace(TIME, 1, way, 0.9)[1] for way in ways)
    assert (np.diff((left_out - forecast)[::100]) > 0).all()
