# Writes the values in cox_against_r.json, from the rows that test_cox_against_r.py makes.
# Usage: python tests/fitters/test_cox_against_r.py, with Rscript and its package survival installed.
library(survival)
d <- read.csv(file("stdin"))
new <- data.frame(x = 0.5, z = -0.4, grade = "b", site = "south")
fits <- list(
  breslow = coxph(Surv(time, cause == "a") ~ x + z + grade, d, ties = "breslow"),
  efron = coxph(Surv(time, cause == "a") ~ x + z + grade, d),
  strata = coxph(Surv(time, cause == "a") ~ x + z + grade + strata(site), d),
  entry = coxph(Surv(entry, time, cause == "a") ~ x + z + grade + strata(site), d),
  clusters = coxph(Surv(entry, time, cause == "a") ~ x + z + grade + strata(site), d, cluster = litter),
  weights = coxph(Surv(time, cause == "a") ~ x + z + grade, d, weights = w, robust = TRUE)
)
numbers <- function(name, values) sprintf('"%s": [%s]', name, paste(signif(values, 8), collapse = ", "))
described <- sapply(names(fits), function(name) {
  fit <- fits[[name]]
  parts <- c(
    numbers("effects", coef(fit)), numbers("errors", sqrt(diag(vcov(fit)))),
    numbers("log_likelihood", fit$loglik[2]), numbers("martingale", residuals(fit)[1:12]),
    numbers("schoenfeld squares", colSums(residuals(fit, "schoenfeld")^2))
  )
  if (is.null(fit$naive.var)) {
    curve <- summary(survfit(fit, new, conf.type = "log-log"), times = c(24, 48))
    parts <- c(parts, numbers("survival", c(curve$surv, curve$lower, curve$upper)))
    parts <- c(parts, numbers("scaled squares", colSums(cox.zph(fit, terms = FALSE)$y^2)))
    for (scale in c("km", "rank", "identity", "log")) {
      parts <- c(parts, numbers(scale, cox.zph(fit, scale)$table[, "chisq"]))
    }
  }
  sprintf('"%s": {\n  %s\n}', name, paste(parts, collapse = ",\n  "))
})
cat("{", paste(described, collapse = ",\n"), "}\n", sep = "\n")
