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

paths <- t(apply(scores, 2, function(score) {
  zeta <- coef(summary(lm(score ~ exposure + age + male, clinical)))["exposure", -3]
  beta <- coef(summary(lm(days$y_star ~ score + exposure + age + male, clinical)))["score", -3]
  setNames(c(zeta, beta), c("zeta", "zeta_se", "p_zeta", "beta", "beta_se", "p_beta"))
}))
save(data.frame(cpg = colnames(betas), paths), "cpgs.tsv")

# Times in quarters, so that most deaths are tied.
clinical$quarter <- ceiling(clinical$time / 91)
null <- coxph(Surv(quarter, event) ~ exposure + age + male, clinical, eps = 1e-11)
cox <- t(apply(scores, 2, function(score) {
  model <- Surv(quarter, event) ~ exposure + age + male + score
  start <- coxph(model, clinical, init = c(coef(null), 0), iter.max = 0)
  step <- drop(start$var %*% colSums(residuals(start, "score")))
  full <- coxph(model, clinical, eps = 1e-11)
  c(score = start$score, step = step[4], coefficient = coef(full)[[4]], se = sqrt(full$var[4, 4]))
}))
save(data.frame(cpg = colnames(betas), cox), "cox.tsv")

writeLines(c(R.version.string, paste("survival", packageVersion("survival"))), "versions.txt")
