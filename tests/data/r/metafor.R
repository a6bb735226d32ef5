# Writes the meta-analyses that tests/meta/test_combine.py compares omicsmed with.
# Run it from this folder: Rscript metafor.R. The stored ones are from metafor 3.8.1.
library(metafor)

set.seed(1)
cohorts <- expand.grid(cpg = sprintf("cg%08d", 1:12), cohort = 1:3)
cohorts$zeta_se <- round(runif(36, 0.05, 0.2), 4)
cohorts$beta_se <- round(runif(36, 0.02, 0.1), 4)
cohorts$zeta <- round(rep(seq(0.6, -0.5, length.out = 12), 3) + 1.5 * rnorm(36, 0, cohorts$zeta_se), 4)
cohorts$beta <- round(rep(seq(-0.3, 0.1, length.out = 12), 3) + 1.5 * rnorm(36, 0, cohorts$beta_se), 4)
# The last cohort lacks two CpGs.
cohorts <- cohorts[!(cohorts$cohort == 3 & cohorts$cpg %in% c("cg00000002", "cg00000007")), ]

pool <- function(rows) {
  zeta <- rma(rows$zeta, sei = rows$zeta_se, method = "EE")
  beta <- rma(rows$beta, sei = rows$beta_se, method = "EE")
  data.frame(
    cpg = rows$cpg[1], n_cohorts = zeta$k,
    zeta = zeta$b[1], zeta_se = zeta$se, p_zeta = zeta$pval, p_heterogeneity_zeta = zeta$QEp,
    beta = beta$b[1], beta_se = beta$se, p_beta = beta$pval, p_heterogeneity_beta = beta$QEp
  )
}
pool_each <- function(rows) do.call(rbind, lapply(split(rows, rows$cpg), pool))

pooled <- pool_each(cohorts)
pooled$p_holm <- p.adjust(pmax(pooled$p_zeta, pooled$p_beta), "holm")

# Every CpG of the first cohort, as if it were a lead.
first <- cohorts[cohorts$cohort == 1, ]
others <- pool_each(cohorts[cohorts$cohort > 1, ])
one_sided <- function(path) pnorm(-sign(first[[path]]) * others[[path]] / others[[paste0(path, "_se")]])
replication <- data.frame(
  cpg = first$cpg, effect = others$zeta * others$beta,
  p_value = pmax(one_sided("zeta"), one_sided("beta"))
)
replication$p_holm <- p.adjust(replication$p_value, "holm")

for (name in c("cohorts", "pooled", "replication")) {
  write.table(get(name), paste0("metafor-", name, ".tsv"), sep = "\t", quote = FALSE, row.names = FALSE)
}
