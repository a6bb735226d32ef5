# Writes the R results that tests/stats/test_r_fixtures.py compares omicsmed with.
# Run it from this folder: Rscript make.R. `pseudo` needs survival 3.2 or later.
library(survival)

clinical <- read.delim("../known-answers/clinical.tsv", row.names = 1)
betas <- t(read.delim("../known-answers/methylation.tsv", row.names = 1))
save <- function(table, name) {
  write.table(format(table, digits = 13, trim = TRUE), name,
              sep = "\t", quote = FALSE, row.names = FALSE)
}

response <- function(time, quantile) {
  horizon <- sort(time)[ceiling(quantile * length(time))]
  x <- log(pmin(time, horizon))
  known <- clinical$event == 1 | time >= horizon
  # Times are whole days, so a quarter day puts deaths before the censorings they tie with.
  leaves <- pmin(time, horizon) - known / 4
  censoring <- survfit(Surv(leaves, !known) ~ 1)
  uncensored <- stepfun(censoring$time, c(1, censoring$surv))(leaves)
  # `pseudo` looks the data up again by name, outside this function.
  fit <- do.call(survfit, list(Surv(x, known) ~ 1, data = data.frame(x, known)))
  y_star <- drop(pseudo(fit, times = log(horizon), type = "rmst"))
  data.frame(weight = ifelse(known, 1 / uncensored, 0), y_star = y_star - mean(y_star))
}

scores <- apply(betas, 2, function(values) {
  score <- qnorm((rank(values, na.last = "keep") - 3 / 8) / (sum(!is.na(values)) + 1 / 4))
  replace(score, is.na(score), 0)
})
days <- response(clinical$time, 0.9)
first <- scores[, 1]
exactly <- glm.control(epsilon = 1e-14)

restricted <- pseudo(survfit(Surv(time, event) ~ 1, data = clinical), times = 1825, type = "rmst")

save(data.frame(
  days = days,
  whole = response(clinical$time, 1),
  quarters = response(91 * ceiling(clinical$time / 91), 0.9),
  pi = fitted(glm(exposure ~ age + male, binomial, clinical, control = exactly)),
  rho = fitted(glm(exposure ~ age + male + first, binomial, clinical, control = exactly)),
  linear = drop(restricted - mean(restricted))
), "subjects.tsv")

# The classical errors, times the root of kappa where that is above 1.
z <- model.matrix(~ age + male, clinical)
design <- cbind(z, clinical$exposure)
unfitted <- 1 - hat(design, intercept = FALSE)
for_zeta <- lm.fit(z, clinical$exposure)$residuals^2
for_beta <- lm.fit(design, lm.fit(design, days$y_star)$residuals^2 / unfitted)$fitted.values
for_beta <- pmax(for_beta, 0.05 * mean(for_beta))
paths <- t(apply(scores, 2, function(score) {
  first <- lm(score ~ exposure + age + male, clinical)
  second <- lm(days$y_star ~ score + exposure + age + male, clinical)
  path <- function(fit, term, w) {
    kappa <- sum(w * resid(first)^2 / unfitted) / (sum(w) * sigma(first)^2)
    se <- sqrt(vcov(fit)[term, term] * max(1, kappa))
    c(coef(fit)[term], se, 2 * pt(-abs(coef(fit)[term] / se), fit$df.residual))
  }
  setNames(c(path(first, "exposure", for_zeta), path(second, "score", for_beta)),
           c("zeta", "zeta_se", "p_zeta", "beta", "beta_se", "p_beta"))
}))
save(data.frame(cpg = colnames(betas), paths), "cpgs.tsv")

# Times in quarters, so that most deaths are tied.
clinical$quarter <- ceiling(clinical$time / 91)
cox <- function(model) {
  null <- coxph(model, clinical, eps = 1e-11)
  t(apply(scores, 2, function(score) {
    data <- cbind(clinical, score)
    larger <- update(model, . ~ . + score)
    start <- coxph(larger, data, init = c(coef(null), 0), iter.max = 0, x = TRUE)
    last <- length(coef(start))
    step <- drop(start$var %*% colSums(residuals(start, "score")))
    full <- coxph(larger, data, eps = 1e-11)
    c(score = start$score, step = step[last], coefficient = coef(full)[[last]],
      se = sqrt(full$var[last, last]))
  }))
}
cpg <- colnames(betas)
save(data.frame(cpg, cox(Surv(quarter, event) ~ exposure + age + male)), "cox.tsv")
save(data.frame(cpg, cox(Surv(quarter, event) ~ age + male + strata(exposure))), "cox_strata.tsv")

writeLines(c(R.version.string, paste("survival", packageVersion("survival"))), "versions.txt")
