# Writes the R files in this folder: Rscript make.R
patients <- data.frame(
  id = c("P1", "P2", "P3"),
  age = c(61.5, NA, 47),
  stage = factor(c("II", NA, "I")),
  centre = factor(c(10, 2, 10)),
  dead = c(TRUE, NA, FALSE),
  visits = c(1L, NA, 3L),
  code = as.character(c(7L, NA, 9L)),
  town = c("Zürich", NA, iconv("Malmö", "UTF-8", "latin1")),
  born = as.Date(c("1950-06-28", NA, "1965-01-02")),
  seen = as.POSIXct(c("2012-06-28", NA, "2013-01-02"), tz = "Europe/Oslo"),
  wait = as.difftime(c(10, NA, 20), units = "days")
)
patients$surv <- survival::Surv(c(100, 200, 300), c(1, 0, 1))
patients$smoker <- structure(
  c(1, 9, 2), labels = c(never = 1, current = 2, refused = 9), na_values = 9,
  class = c("haven_labelled_spss", "haven_labelled")
)
class(patients) <- c("tbl_df", "tbl", "data.frame")
saveRDS(patients, "patients.rds")

betas <- matrix(c(0.1, 0.2, NA, 0.4, 0.5, 0.6), 2, dimnames = list(c("cg01", "cg02"), c("P1", "P2", "P3")))
ages <- data.frame(age = c(61, 47), row.names = c("P1", "P3"))
double <- function(x) 2 * x
title <- "A workspace"
save(betas, ages, double, title, file = "workspace.RData", compress = "xz", version = 2)

saveRDS(c(cg01 = TRUE, cg02 = FALSE), "flags.rds")
saveRDS(c("cg01", "cg03"), "ids.rds")
saveRDS(structure(list(1), class = "GenomicRatioSet"), "object.rds")
saveRDS(list(1:2e9), "endless.rds")

# A model's formula holds its environment, with promises and byte code, as does a plot's.
fit_model <- function(data, unused) glm(age ~ 1, data = data)
model <- fit_model(ages)
compiled <- compiler::cmpfun(function(x) lapply(x, function(y) structure(y + 1, class = "a")))
others <- list(as.raw(1:3), 1i, asNamespace("stats"), .BaseNamespaceEnv, sum, quote(f(x, )))
chain <- as.pairlist(as.list(1:3000))
save(model, compiled, others, chain, ages, file = "models.RData", compress = "xz")

saveRDS(Biobase::ExpressionSet(betas), "expression_set.rds", compress = "xz")

followed <- as.difftime(c(70, NA, 1050), units = "days")
in_units <- function(unit) `units<-`(followed, unit)
saveRDS(data.frame(
  id = sort(c(3L, 1L, 2L)),
  never = as.Date(c("9999-12-31", NA, "0001-01-01")),
  never_timed = as.POSIXct(c("9999-12-31", NA, "2012-06-28"), tz = "UTC"),
  os = followed,
  pfs = in_units("weeks"),
  dfs_days = in_units("secs"),
  os_months = followed / 35,
  age = in_units("weeks") / 2
), "times.rds")
