library(survey, quietly = TRUE, warn.conflicts = FALSE)  # which loads survival
replicates <- 50
notes <- character()
note <- function(...) notes <<- union(notes, paste0(...))
refuse <- function(...) stop(..., call. = FALSE)

# The file. Columns after the eleventh are taken by position, since their names are the user's.
file <- read.csv("analysis.csv", colClasses = "character", na.strings = character(), encoding = "UTF-8")
tested <- file$status == "tested"
if (any(c(dim(file), sum(tested)) != study$shape))
  refuse("This analysis.csv is not the one that the script was made for. Download both again.")
weight <- as.numeric(file$weight)
chance <- as.numeric(file$chance_result)[tested]
treated <- as.numeric(file$t)
case <- as.numeric(file$y)
y <- if (is.null(study$columns$outcome)) case else as.numeric(file[[study$columns$outcome]])
stratum <- match(file$stratum, unique(file$stratum))
two <- study$role != "exposure"  # each stratum has two arms, or else one
arms <- seq_len((1 + two) * max(stratum))
arm <- function(t, who = tested) if (two) 2 * stratum[who] - 1 + t else stratum[who]
own <- arm(treated[tested])
if (!all(paste(case, treated) %in% paste(case, treated)[tested]))
  refuse("A group of outcome and treatment has no result yet, so nobody can stand for it.")
if (!all(arms %in% own))
  refuse("An arm of a stratum has no result, so weighting cannot estimate that stratum's effect.")

# Model columns. A missing value takes the mean, and in a covariate an indicator too.
indicators <- function(x, values) outer(x, values, "==") + 0
filled <- function(m) {
  m[is.na(m)] <- colMeans(m, na.rm = TRUE)[col(m)[is.na(m)]]
  replace(m, is.na(m), 0)
}
independent <- function(m) with(qr(m), pivot[seq_len(rank)])
covariate <- function(about) {
  text <- file[[about$column]]
  if (about$kind == "category") return(indicators(text, unique(text)[-1]))
  x <- as.numeric(text)
  knots <- unique(quantile(x, 0:3 / 3, na.rm = TRUE))
  if (length(knots) < 3) knots <- quantile(unique(x), 0:3 / 3, na.rm = TRUE)
  curved <- about$kind == "spline" && length(unique(na.omit(x))) > 2
  terms <- if (curved) splines::ns(x, knots = knots[-c(1, length(knots))]) else scale(x)
  cbind(filled(terms), if (anyNA(x)) is.na(x))
}
called <- function(about) {
  text <- file[[about$column]][tested]
  if (!all(text %in% c(about$levels, ""))) refuse("A result is none of the study's levels.")
  filled(indicators(match(text, about$levels), seq_along(about$levels)[-1]))
}
X <- do.call(cbind, c(list(matrix(0, nrow(file), 0)), lapply(study$covariates, covariate)))
# The learned scores: the outcome untreated and treated, each with a slope in each arm, and treatment.
scores <- filled(scale(vapply(study$scores, function(at) as.numeric(file[[at]]), y)))
modifiers <- scores[tested, seq_len(min(ncol(scores), 2 * two)), drop = FALSE]
X <- cbind(X, scores)
shared <- do.call(cbind, c(list(X[tested, , drop = FALSE]), lapply(study$markers, called)))
Z <- matrix(0, sum(tested), 0)  # interacts with the arm; `ends` are its first and last values
if (study$role == "outcome") {
  true <- if (is.null(study$z)) as.numeric(file$z_modelled[tested]) else drop(called(study$z))
  study["z"] <- list(NULL)
} else if (!is.null(study$z)) {
  Z <- called(study$z)
  ends <- indicators(c(0, ncol(Z)), seq_len(ncol(Z)))
} else if (!is.null(study$measure)) {
  z <- as.numeric(file$z_modelled[tested])
  basis <- splines::ns(z, df = study$measure$df)
  Z <- basis[, , drop = FALSE]
  if (study$estimand != "ate") ends <- predict(basis, study$measure$contrast)
}
columns <- function(at, Z)
  cbind(do.call(cbind, lapply(arms, function(a) (at == a) * cbind(1, Z))), shared, modifiers * (at %% 2 == 0))

# The weights 1 / chance are raked to the cohort's totals of each group, and of each arm's residuals
# from a regression without Z.
group <- paste(stratum, case, treated)
if (!all(group %in% group[tested])) {
  note("A group of some stratum has no result, so the weights are calibrated over all strata.")
  group <- paste(case, treated)
}
residual <- lm.wfit(cbind(indicators(arm(treated, TRUE), arms), X), y, weight)$residuals / sd(y)
auxiliary <- cbind(indicators(group, unique(group)), residual * treated, residual * (1 - treated))
auxiliary <- auxiliary[, independent(auxiliary[tested, ])]
A <- auxiliary[tested, ]
if (study$role == "outcome") y[tested] <- true  # the recorded outcome has served to calibrate
calibrated <- function(weight) {
  totals <- setNames(colSums(auxiliary * weight), paste0("A", seq_len(ncol(A))))
  design <- svydesign(~1, weights = weight[tested] / chance, data = data.frame(A = I(A)))
  tryCatch(
    weights(calibrate(design, ~ A - 1, totals, calfun = "raking", epsilon = 1e-10, maxit = 200)),
    warning = function(w) refuse("The weights cannot be calibrated: ", conditionMessage(w)))
}

# Each model takes weights, and gives a function that predicts for the tested, given arm and Z.
M <- columns(own, Z)
kept <- independent(M)
if (!all(seq_len(ncol(M) - ncol(shared) - ncol(modifiers)) %in% kept))
  note("Some value of Z was not seen in an arm, so its outcome there is borrowed from the others.")
cell_means <- function(w) function(at, Z_at) {
  cell <- function(at, Z) paste(at, Z %*% seq_len(ncol(Z)))
  mean_by <- function(key) tapply(w * y[tested], key, sum) / tapply(w, key, sum)
  means <- mean_by(cell(own, Z))[cell(at, Z_at)]
  ifelse(is.na(means), mean_by(own)[at], means)
}
regression <- function(w) {
  family <- if (study$outcome == "binary") quasibinomial() else gaussian()
  fit <- suppressWarnings(glm.fit(M[, kept], y[tested], w / mean(w), start = 0 * kept,
                                  family = family, control = list(maxit = 100)))
  # glm can report convergence after it has diverged, so the score equations are checked too.
  score <- crossprod(M[, kept], w * (y[tested] - fit$fitted.values)) / sum(w) / sd(y[tested])
  if (!fit$converged || anyNA(fit$coefficients) || max(abs(score)) > 1e-5)
    refuse("The outcome's regression did not converge: too few results for so many terms.")
  if (study$outcome == "binary" && max(abs(fit$linear.predictors)) > 12)
    note("Separation: some fitted risks are 0 or 1, so R's figures may be unstable.")
  function(at, Z) family$linkinv(drop(columns(at, Z)[, kept] %*% fit$coefficients))
}
cox <- function(w) {  # one for each cause and period, with a baseline for each arm
  time <- as.numeric(file[[study$columns$time]])
  cause <- as.numeric(file[[study$columns$cause]]) * (time <= study$horizon)
  events <- time[cause == 1]
  periods <- if (study$by_period) min(max(length(events) %/% 100, 2), 4) else 1
  cuts <- unique(quantile(events, seq_len(periods - 1) / periods))
  period <- function(time) findInterval(time, cuts[cuts < max(events)], left.open = TRUE) + 1
  time <- pmin(time, study$horizon)[tested]
  cause <- cause[tested]
  terms <- setdiff(kept, (arms - 1) * (ncol(Z) + 1) + 1)
  x <- M[, terms, drop = FALSE]
  times <- sort(unique(time[cause > 0]))
  fitted <- function(k, p) {
    event <- cause == k & period(time) == p
    fit <- withCallingHandlers(
      coxph(Surv(time, event) ~ x + strata(own), weights = w, ties = "breslow",
            robust = FALSE, iter.max = 100),
      warning = function(e) {
        if (!grepl("infinite", conditionMessage(e))) refuse("A Cox model failed: ", conditionMessage(e))
        note("Separation: a Cox coefficient may be infinite, so R's figures may be unstable.")
        invokeRestart("muffleWarning")
      })
    beta <- replace(coef(fit), is.na(coef(fit)), 0)
    last <- factor(findInterval(time, times), seq_along(times))
    by_time <- function(figure) tapply(figure, list(last, own), sum, default = 0)
    at_risk <- by_time(w * exp(drop(x %*% beta)))
    at_risk[] <- apply(at_risk, 2, function(r) rev(cumsum(rev(r))))
    list(beta = beta, hazard = by_time(w * event) / pmax(at_risk, 1e-300))  # Breslow's
  }
  fits <- lapply(seq_len(period(max(times))), function(p) lapply(union(1, cause[cause > 0]), fitted, p))
  function(at, Z) {
    x <- columns(at, Z)[, terms, drop = FALSE]
    ratios <- lapply(fits, lapply, function(f) exp(drop(x %*% f$beta)))
    if (length(fits[[1]]) == 1)
      return(1 - exp(-Reduce(`+`, Map(function(f, r) colSums(f[[1]]$hazard)[at] * r[[1]], fits, ratios))))
    risk <- 0
    free <- 1
    for (i in seq_along(times)) {  # the cumulative incidence
      p <- period(times[i])
      event <- fits[[p]][[1]]$hazard[i, ][at] * ratios[[p]][[1]]
      either <- pmax(event + fits[[p]][[2]]$hazard[i, ][at] * ratios[[p]][[2]], 1e-300)
      risk <- risk - free * expm1(-either) * event / either
      free <- free * exp(-either)
    }
    risk
  }
}
saturated <- !is.null(study$z) && ncol(shared) == 0 && all(Z %in% 0:1)
model <- if (study$outcome == "survival") cox else if (saturated) cell_means else regression

# With learned scores, each residual is added over the truncated probability of the person's arm.
augmentation <- function(w, predicted) {
  if (!ncol(scores) || !two) return(0)
  t <- treated[tested]
  P <- cbind(do.call(cbind, lapply(unique(stratum), function(s) (stratum[tested] == s) * cbind(1, Z))), shared)
  e <- suppressWarnings(glm.fit(P[, independent(P)], t, w / mean(w), family = quasibinomial()))$fitted.values
  of_own <- function(p) t * p + (1 - t) * (1 - p)
  least <- pmin(0.025, of_own(weighted.mean(treated, weight)) / 10)
  (2 * t - 1) * (y[tested] - predicted(own, Z)) / pmax(of_own(e), least)
}

# Standardisation: the weighted mean of the differences between predictions.
estimates <- function(weight) {
  w <- calibrated(weight)
  predicted <- model(w)
  added <- augmentation(w, predicted)
  effect <- function(Z, among = 1, more = added * is.null(study$measure))
    weighted.mean(predicted(arm(1), Z) - predicted(arm(0), Z) + more, w * among)
  end <- function(i) ends[rep(i, nrow(Z)), , drop = FALSE]
  having <- function(i) if (is.null(study$z)) 1 else cbind(pmax(1 - rowSums(Z), 0), Z[, ncol(Z)])[, i]
  c(if (two) effect(Z, more = added), switch(study$estimand,
    z_effect = weighted.mean(predicted(own, end(2)) - predicted(own, end(1)), w),
    interaction = effect(end(2), having(2)) - effect(end(1), having(1))))
}

# Each replicate takes a random half of the cohort at 1.5 times their weight and the rest at 0.5, as
# in Fay's method, and calibrates and fits again. So the error covers both phases of sampling.
# A cluster's people go together.
cluster <- if (is.null(study$cluster)) seq_along(weight) else as.integer(factor(file[[study$cluster]]))
perturbed <- function() {
  w <- weight * sample(c(0.5, 1.5), max(cluster), replace = TRUE)[cluster]
  if (study$known_prevalence) w * ave(weight, case, FUN = sum) / ave(w, case, FUN = sum) else w
}
set.seed(1)
estimate <- estimates(weight)
again <- do.call(rbind, replicate(replicates, estimates(perturbed()), simplify = FALSE))
if (!all(is.finite(c(estimate, again)))) refuse("A fit gave no finite estimate: too few results.")
error <- sqrt(diag(as.matrix(svrVar(again, 4 / replicates, rep(1, replicates), mse = TRUE, coef = estimate))))
half_width <- qt((1 + study$level) / 2, min(replicates, max(cluster) - 1)) * error
result <- data.frame(
  estimand = names(study$service), by = rep(c("R", "service"), each = length(estimate)),
  rbind(cbind(estimate, low = estimate - half_width, high = estimate + half_width),
        do.call(rbind, study$service)), row.names = NULL)
result <- result[order(result$estimand), ]
cat(encodeString(study$name), "\nDifferences in the outcome's unit (0.01 of risk is one point), with ",
    100 * study$level, "% intervals\n", sep = "")
print(result, digits = 6, row.names = FALSE)
writeLines(sprintf("Note. %s", c(study$notes, notes)))
