"""Compare emscli with R on simulated unbalanced designs, figure by figure.

python benchmarks/validate.py [--designs 20]
"""

import argparse
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from with_r import in_r
from workloads import grid, respond

import emscli


class Comparison(NamedTuple):
    """`ours` gives columns of a table; `theirs` is R code for the same columns. R's optimisers set the tolerances."""

    ours: Callable
    theirs: str
    tolerance: float


def design(seed):
    """Three crossed factors with every cell filled, a covariate, weights and several kinds of response."""
    rng = np.random.default_rng(seed)
    cells = grid(A=rng.integers(3, 5), B=rng.integers(6, 9), C=rng.integers(2, 4))
    frame = respond(rng, cells.loc[cells.index.repeat(rng.integers(1, 4, len(cells)))], 1, A=1, B=3, A_B=2, C=1)
    size, eta = len(frame), (frame.y - frame.y.mean()) / 8
    frame = frame.assign(x=rng.normal(size=size), w=rng.uniform(0.5, 2, size), n=20, g=rng.gamma(5, np.exp(eta)))
    return frame.assign(k=rng.binomial(20, 1 / (1 + np.exp(-eta))), visit=frame.groupby(["A", "B"]).cumcount() + 1)


def columns(report, table, *names, skip=("Error",)):
    frame = report[table]
    frame = frame[~frame.source.isin(skip)] if "source" in frame else frame
    return frame[list(names)].to_numpy(float).ravel("F")


def balanced(d):
    return d.drop_duplicates(["A", "B", "C"])


def first_visits(d):
    return d[d.visit <= 4]


FIXED, FULL = {"covariates": "x", "weight": "w"}, "y ~ x + A*B*C"
LM = f"lm({FULL}, d, weights = w)"
LMER = "lmer(y ~ A*C + (1|B) + (1|A:B), d, control = lmerControl('bobyqa', optCtrl = list(rhoend = 1e-10)))"
MIXED = "y ~ A*C + (1|B) + (1|A:B)"
TIGHT = "control = list(epsilon = 1e-14, maxit = 100)"
COMPARISONS = {
    "Type I SS and p (stats::anova)": Comparison(
        lambda d: columns(emscli.anova(d, FULL, type=1, **FIXED), "anova", "ss", "p"),
        f"head(anova({LM}), -1)[c(2, 5)]",
        1e-8,
    ),
    "Type II SS and p (car::Anova)": Comparison(
        lambda d: columns(emscli.anova(d, FULL, type=2, **FIXED), "anova", "ss", "p"),
        f"head(car::Anova({LM}, type = 2), -1)[c(1, 4)]",
        1e-8,
    ),
    "Type III SS and p (car::Anova, sum-to-zero coding)": Comparison(
        lambda d: columns(emscli.anova(d, FULL, **FIXED), "anova", "ss", "p"),
        f"head(sums(car::Anova({LM}, type = 3)), -1)[-1, c(1, 4)]",
        1e-8,
    ),
    "Split-plot F and p, balanced (aov with Error)": Comparison(
        lambda d: columns(
            emscli.anova(balanced(d), "y ~ A*C + Error(B/A)"), "anova", "f", "p", skip=("Error", "B", "A*B")
        ),
        "s <- summary(aov(y ~ A*C + Error(B/A), d[!duplicated(d[c('A', 'B', 'C')]), ]))\n"
        "rbind(s[[2]][[1]][1, 4:5], s[[3]][[1]][1:2, 4:5])",
        1e-8,
    ),
    "Studentized residuals (rstudent)": Comparison(
        lambda d: columns(emscli.anova(d, "y ~ x + A*C + B", residuals=True, **FIXED), "residuals", "studentized"),
        "rstudent(lm(y ~ x + A*C + B, d, weights = w))",
        1e-8,
    ),
    "LS-means and limits (emmeans)": Comparison(
        lambda d: columns(
            emscli.means(d, "y ~ x + A*C + B", term="A", covariates="x"), "means", "estimate", "se", "lower"
        ),
        "summary(emmeans(lm(y ~ x + A*C + B, d), 'A'))[c('emmean', 'SE', 'lower.CL')]",
        1e-8,
    ),
    "Tukey limits (emmeans)": Comparison(
        lambda d: columns(emscli.means(d, "y ~ A*C + B", term="B", pairs=True), "differences", "t", "upper"),
        "summary(pairs(emmeans(lm(y ~ A*C + B, d), 'B')), infer = TRUE)[c('t.ratio', 'upper.CL')]",
        1e-4,
    ),
    "REML components (lme4)": Comparison(
        lambda d: columns(emscli.mixed(d, MIXED), "components", "estimate"),
        f"as.data.frame(VarCorr({LMER}))$vcov[c(2, 1, 3)]",
        1e-4,
    ),
    "Type III F of a mixed model (lmerTest)": Comparison(
        lambda d: columns(emscli.mixed(d, MIXED), "fixed_tests", "f"), f"anova({LMER})['F value']", 1e-4
    ),
    "Satterthwaite df of LS-means (lmerTest, emmeans)": Comparison(
        lambda d: columns(emscli.means(d, MIXED, term="A"), "means", "se", "df"),
        f"summary(emmeans({LMER}, 'A', lmer.df = 'satterthwaite'))[c('SE', 'df')]",
        1e-3,
    ),
    "Kenward-Roger F (pbkrtest, expected information)": Comparison(
        lambda d: columns(emscli.mixed(d, MIXED, df="kr"), "fixed_tests", "f"),
        f"anova({LMER}, ddf = 'Kenward-Roger')['F value']",
        1e-2,
    ),
    "Likelihood, AIC and F under ar1 (nlme)": Comparison(
        lambda d: [
            *columns(
                fit := emscli.mixed(first_visits(d), "y = A C", repeated="visit", subject="A*B", cov="ar1"),
                "likelihood",
                "aic",
                "bic",
            ),
            *columns(fit, "fixed_tests", "f"),
        ],
        "g <- gls(y ~ A + C, d[d$visit <= 4, ], correlation = corAR1(form = ~ visit|A/B))\n"
        "c(AIC(g), BIC(g), anova(g, type = 'marginal')[-1, 2])",
        1e-4,
    ),
    "Binomial likelihood ratios, Type III (glm, car)": Comparison(
        lambda d: columns(
            emscli.glm(d, "k ~ x + A*C", covariates="x", family="binomial", trials="n"), "deviance", "chi_square"
        ),
        f"sums(car::Anova(glm(cbind(k, n - k) ~ x + A*C, binomial, d, {TIGHT}), type = 3))[1]",
        1e-6,
    ),
    "Gamma deviance and AIC (glm)": Comparison(
        lambda d: columns(
            emscli.glm(d, "g ~ x + A + C", family="gamma", link="log", **FIXED), "likelihood", "deviance", "aic"
        ),
        f"g <- glm(g ~ x + A + C, Gamma('log'), d, weights = w, {TIGHT})\nc(deviance(g), AIC(g))",
        1e-8,
    ),
}


def main(number):
    frames = [design(seed) for seed in range(number)]
    answers = iter(in_r([(frame, each.theirs) for each in COMPARISONS.values() for frame in frames]))
    print("| compared | figures | agree | tolerance | largest difference |\n| --- | ---: | ---: | ---: | ---: |")
    agreed = True
    for name, each in COMPARISONS.items():
        ours = np.concatenate([each.ours(frame) for frame in frames])
        theirs = np.concatenate([next(answers) for _ in frames])
        apart = np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)
        close = apart <= each.tolerance
        print(f"| {name} | {len(ours):,} | {close.sum():,} | {each.tolerance:.0e} | {apart.max():.0e} |")
        agreed = agreed and close.all()
    return agreed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=20)
    sys.exit(0 if main(parser.parse_args().designs) else "Some figures differ.")
