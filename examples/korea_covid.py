"""Yu and Hwang (2021): HAR with two-piece t errors on Korean COVID-19 cases.

Data: KCDC, compiled by Coronaboard (coronaboard.kr). It differs from the paper's by a case or two
on some days, so the tables agree closely but not exactly.
"""

import numpy as np
import pandas as pd
from _figures import panels, save

from harlearn import HAR, AutoHAR, LogDifference, make_pipeline
from harlearn.datasets import fetch_korea_covid
from harlearn.diagnostics import cusum_change_point, msd
from harlearn.metrics import coverage, mape
from harlearn.model_selection import model_table

#: The paper's stepwise fits: coefficients, then loc, the two scales, df, log-likelihood, MSE, MSD.
PAPER_FITS = {
    (1, 14): [-0.164, -0.126, -0.005, 0.246, 0.250, 3.051, -84.46, 0.14697, 0.0143],
    (1, 5): [-0.117, -0.508, -0.009, 0.236, 0.246, 3.035, -86.59, 0.14129, 0.0156],
    (1, 7, 14): [-0.131, -0.589, 0.392, -0.004, 0.239, 0.248, 3.025, -84.25, 0.14501, 0.0214],
    (1, 2, 5): [-0.048, -0.227, -0.351, -0.009, 0.228, 0.253, 3.030, -85.84, 0.13968, 0.0184],
    (1, 7, 14, 21): [
        -0.131,
        -0.56,
        0.577,
        -0.326,
        -0.005,
        0.247,
        0.25,
        3.063,
        -81.09,
        0.14721,
        0.0221,
    ],
    (1, 2, 5, 8): [
        -0.041,
        -0.252,
        -0.643,
        0.495,
        -0.003,
        0.227,
        0.254,
        3.038,
        -84.15,
        0.13936,
        0.0207,
    ],
}
PAPER_JOINT_LOGLIK = [-92.66, -95.71, -92.88, -94.77, -88.54, -92.36]
#: The paper's first forecasts, with the ends of their 95% intervals.
PAPER_FORECASTS = [
    (22800, 22732, 22959),
    (22906, 22843, 23005),
    (23005, 22947, 23106),
    (23063, 23023, 23165),
    (23121, 23082, 23188),
]
#: The paper's mean estimates in its simulation, by sample size.
PAPER_SIMULATION = {
    200: [0.297, -0.219, 0.567, 0.052, 0.232, 0.309, 3.461],
    400: [0.303, -0.212, 0.565, 0.052, 0.232, 0.307, 3.485],
    600: [0.301, -0.202, 0.552, 0.051, 0.232, 0.306, 3.507],
}
PAPER_SIMULATION_MSE = {200: 0.139, 400: 0.136, 600: 0.125}


def fit(model, cases):
    return make_pipeline(LogDifference(), LogDifference(), model).fit(cases)


def column(model):
    errors = model.resid_ + model.error_distribution_.mean()
    criteria = {"log-likelihood": model.loglik_, "MSE": (errors**2).mean(), "MSD": msd(model)}
    return pd.concat([model.params_, pd.Series(criteria)])


def draw_errors(ax, models, title):
    """The first model's errors, under each model's fitted density."""
    first, x = next(iter(models.values())), np.linspace(-1.6, 1.6, 300)
    errors = np.asarray(first.resid_ + first.error_distribution_.mean())
    ax.hist(errors[~np.isnan(errors)], np.linspace(-1.6, 1.6, 25), density=True, color="0.8")
    for name, model in models.items():
        ax.plot(x, model.error_distribution_.pdf(x), label=name)
    ax.set(title=title, xlabel="error", ylabel="density")
    ax.legend(frameon=False, fontsize="small", loc="upper left")


def draw_data(cases, change):
    growth = LogDifference().fit_transform(cases)
    later = growth[change.label :]
    shown = {"total cases": cases, "first log difference": later}
    shown["second log difference"] = LogDifference().fit_transform(later)
    for ax, (name, values) in zip(panels(1, 3), shown.items()):
        values.plot(ax=ax, ylabel=name)
    save("yu-hwang-figure-2")


def draw_forecasts(model, cases, test):
    """One step ahead, on the scale of each step of the pipeline."""
    growth = LogDifference().fit_transform(cases["2020-03-06":])
    scales = {
        "second log difference": (model[2:], LogDifference().fit_transform(growth)),
        "first log difference": (model[1:], growth),
        "total cases": (model, cases),
    }
    for ax, (name, (part, values)) in zip(panels(1, 3), scales.items()):
        values = values[test.index]
        ax.plot(values, ".", color="0.15", label="observed")
        ax.set_ylabel(name)
        ax.set_xticks(values.index[::10], values.index[::10].strftime("%d %b"))
        ax.plot(part.predict(values), label="forecast")
        ax.fill_between(values.index, *part.predict_interval(values), alpha=0.25, label="95%")
    ax.legend(frameon=False)
    save("yu-hwang-figures-6-7")


def estimation_tables(train):
    axes, n_joint_better = panels(3, 2).flat, 0
    joint_fits = {}
    for ax, (lags, printed), joint_loglik in zip(axes, PAPER_FITS.items(), PAPER_JOINT_LOGLIK):
        models = {
            method: fit(HAR(lags, "two-piece-t", method, fit_intercept=False), train)[-1]
            for method in ("stepwise", "mle")
        }
        joint_fits[lags] = models["mle"]
        draw_errors(ax, models, f"lags {lags}")
        stepwise, joint = map(column, models.values())
        n_joint_better += joint["MSD"] < stepwise["MSD"]
        table = pd.DataFrame({"stepwise": stepwise, "paper": printed, "joint MLE": joint})
        table.loc["log-likelihood", "paper MLE"] = joint_loglik
        print(f"\nLags {lags}\n{table.round(4).to_string(na_rep='')}")
    print(
        "\nThe MSD ranking comes out reversed. The paper's stepwise fit has the lower MSD in 5 of "
        f"6 models.\nHere the joint fit has it in {n_joint_better} of 6. The paper's joint fits "
        "are not maxima, and it does not give its bins."
    )
    table = model_table(joint_fits).round(3).to_string(na_rep="")
    print(f"\nThe joint fits, with their criteria on the rows that all can predict\n{table}")
    save("yu-hwang-figures-3-5")


def forecast_tables(cases, train, test):
    fits = {
        "least squares (paper: 0.0953%)": HAR((1, 2, 5, 8), fit_intercept=False),
        "two-piece t, stepwise": HAR((1, 2, 5, 8), "two-piece-t", "stepwise", False),
        "two-piece t, joint MLE": HAR((1, 2, 5, 8), "two-piece-t", "mle", False),
    }
    fits = {name: fit(model, train) for name, model in fits.items()}
    print("\nOne step ahead over 36 days: MAPE, and coverage of the 95% interval")
    for name, model in fits.items():
        covered = coverage(test, *model.predict_interval(test))
        print(f"  {name:32} {mape(test, model.predict(test)):.4%}  {covered:.0%}")
    # The paper simulates its intervals from the least-squares residuals, not from the fitted
    # two-piece t. Their ends scatter about 1.96 standard deviations of those residuals.
    least_squares = next(iter(fits.values()))
    draw_forecasts(least_squares, cases, test)
    lower, upper = least_squares.predict_interval(test)
    table = pd.DataFrame(
        {"cases": test, "forecast": least_squares.predict(test), "lower": lower, "upper": upper}
    )
    table = table.head(5).round().astype(int)
    table[["paper", "paper lower", "paper upper"]] = PAPER_FORECASTS
    print(f"\n{table.to_string()}\n\nThe intervals' width over the paper's")
    sources = {
        "the residuals' standard deviation (above)": least_squares,
        "the residuals' own quantiles": fit(
            HAR((1, 2, 5, 8), "empirical", fit_intercept=False), train
        ),
        "the fitted two-piece t": fits["two-piece t, stepwise"],
    }
    for name, model in sources.items():
        lower, upper = model.predict_interval(test.head(5))
        widths = (upper - lower) / (table["paper upper"] - table["paper lower"])
        print(f"  from {name:42} {widths.min():.2f} to {widths.max():.2f}")


def simulation_study(runs=500):
    settings = {"lags": (1, 7, 14), "errors": "two-piece-t"}
    errors = {"scale_left": 0.2, "scale_right": 0.3, "df": 3.5}
    truth = HAR.from_params([0.3, -0.2, 0.1], 0, errors, fit_intercept=False, **settings)
    print(f"\nSimulation: mean (standard deviation) over {runs} runs")
    for ax, (n, printed) in zip(panels(1, 3), PAPER_SIMULATION.items()):
        series = truth.simulate(n + 100, runs, random_state=n)[:, 100:].T  # a column for each run
        table = pd.DataFrame({"true": truth.params_, "paper": printed})
        table.loc["MSE"] = truth.error_distribution_.var(), PAPER_SIMULATION_MSE[n]
        for name, method in (("stepwise", "stepwise"), ("joint MLE", "mle")):
            model = HAR(method=method, fit_intercept=False, progress=False, **settings).fit(series)
            residuals = model.resid_ + [errors.mean() for errors in model.error_distribution_]
            estimates = model.params_.assign(MSE=np.nanmean(residuals**2, axis=0))
            table[name] = [f"{e.mean():.3f} ({e.std():.3f})" for _, e in estimates.items()]
        first_run = HAR(method="stepwise", fit_intercept=False, **settings).fit(series[:, 0])
        draw_errors(ax, {"stepwise": first_run}, f"n = {n}")
        table.loc["df", "joint MLE"] = f"median {estimates['df'].median():.3f}"
        with_intercept = HAR(settings["lags"]).fit(series).params_.filter(like="lag")
        table["least squares + intercept"] = with_intercept.mean().round(3)
        print(f"\nn = {n}\n{table.round(3).to_string(na_rep='')}")
    print("\nThe errors' mean is not zero. With no intercept or loc to take it, lag_14 does.")
    save("yu-hwang-figure-1")


def main():
    cases = fetch_korea_covid()["confirmed"][:"2020-10-23"]
    change = cusum_change_point(LogDifference().fit_transform(cases).dropna())
    print(
        f"The growth rate changes after its value {change.position + 1} (paper: 46), on "
        f"{change.label:%Y-%m-%d}; p = {change.p_value:.1g}."
    )
    draw_data(cases, change)
    train, test = cases["2020-03-06":"2020-09-17"], cases["2020-09-18":]
    for printed in [(1, 5), (1, 2, 5), (1, 2, 5, 8)]:
        search = AutoHAR(len(printed), max_lag=14, common_sample=False, fit_intercept=False)
        print(f"Best {len(printed)} lags: {fit(search, train)[-1].lags_} (paper: {printed})")
    estimation_tables(train)
    forecast_tables(cases, train, test)
    simulation_study()


if __name__ == "__main__":
    main()
