"""Fits by likelihood. Variance components, random slopes, patterned errors and generalized models share one engine.

The model has the linear predictor η = Xβ + Zb, with b ~ N(0, G). G is block diagonal: each level of a random term has
the same s × s matrix, for the term's s effects. Write G = ΛΛ′, b = Λu and W = [Z X], and let Λ be 1 on the fixed
columns. For a normal response whose errors have the covariance R, the effects minimise the penalized sum of squares

    (y − η)′R⁻¹(y − η) + u′u,

so they solve Henderson's (1975) mixed-model equations, in the form of Bates, Mächler, Bolker and Walker (2015):

    C (u, β) = Λ′W′R⁻¹y,      C = Λ′W′R⁻¹WΛ + diag(I, 0),
    −2 log L = constant + log det R + log det C + the minimum above.

That is the restricted likelihood (Patterson and Thompson, 1971); ML leaves X out of the determinant. C stays regular
when a variance is zero. For another family, R⁻¹ is the weight of iteratively reweighted least squares and the deviance
takes the place of the sum of squares. The same formula is then Laplace's approximation; without random terms it is a
generalized linear model.

    part                         module
    random terms: Z and G        random_terms, variances
    errors: R                    residuals, repeated, structures, known; patterns
    responses                    families, links, response
    C, solved and inverted       algebra
    −2 log L and its gradient    gaussian; irls, constraints, laplace, quadrature
    its minimum                  parameters, optimize, starts, identify, maximize
    REML's, without C            error_contrasts
    what follows from it         mixed, sensitivity, mean_squares; generalized, generalized_mixed
"""
