"""How good the leave-one-out predictions are, and whether they are calibrated."""

import numpy as np
import streamlit as st

from mixloo_core.checks.calibration import is_binary
from mixloo_core.errors import listing, number
from mixloo_core.plots import predictions, responses
from mixloo_core.report import check_tables
from pages.frame.shell import enter
from pages.widgets import display, prerequisites, results

visit = enter()
result, selected = results.open_results(visit)
run = result.predictive or prerequisites.need_regression(
    result, "Predictions need a family to draw responses from."
)

if len(rough := np.flatnonzero(run.predictions.rough)):
    names = display.text(listing(run.model.design.name_rows(rough)))
    st.warning(f"No sample covers the fit without row {names}, so those predictions are rough.")
display.metrics(
    {name: number(value) for name, value in check_tables.prediction_scores(run).items()}
)

if result.rowwise:
    prerequisites.link("predict", "Predict new rows")

for key, heading, figure, reading in responses.figures(run):
    st.header(heading, anchor=False)
    display.figure(figure, key, reading)

level = 0.9
if is_binary(run.model):
    left, right = st.columns(2, gap="large")
    with left:
        st.header("Calibration", anchor=False)
        reading = "Where the chances are right, the bars (95%) cross the diagonal."
        display.figure(predictions.reliability(run), "reliability", reading)
    with right:
        st.header("ROC", anchor=False)
        reading = "The nearer the top left corner, the better the chances tell the outcomes apart."
        display.figure(predictions.roc(run), "roc", reading)
elif run.model.family.labelled:
    st.header("The chances that each class's rows were given", anchor=False)
    reading = "Each line sums to 100%. The more of it lies on the diagonal, the better."
    display.figure(predictions.classes(run), "classes", reading)
else:
    st.header("Each response beside its prediction from the other rows", anchor=False)
    level = st.select_slider(
        "Interval", (0.5, 0.8, 0.9, 0.95, 0.99), 0.9, "{:.0%}".format, width=300
    )
    reading = f"About {1 - level:.0%} of the responses should fall outside their intervals."
    display.row_figure(
        visit, run, predictions.intervals(run, level, selected), "intervals", reading
    )

st.header("LOO-PIT", anchor=False)
display.figure(predictions.pit(run), "pit", predictions.PIT_READING)

results.rows_header(run)
results.selectable_rows(
    visit, run, check_tables.prediction_table(run, level), "predictions", digits=4
)
