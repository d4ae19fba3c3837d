# One measurement for speed.py. Prints JSON, or nothing if the package is missing.
args <- commandArgs(trailingOnly = TRUE)
peers <- c(mirt = "mirt", Score = "riskRegression", coxph = "survival")
peer <- peers[[sub(" .*", "", args[1])]]
if (!suppressWarnings(require(peer, character.only = TRUE, quietly = TRUE))) quit()
n <- as.integer(args[3])
p <- as.integer(args[4])
data <- as.data.frame(matrix(readBin(args[2], "double", n * (p + 2)), n))
terms <- paste0("x", 1:p)
names(data) <- c("t", "d", terms)
cox <- function(terms, outcome, data) {
  vcov(coxph(reformulate(terms, outcome), data, ties = "breslow"))
}
graded <- function(traits) mirt(data[terms[-1]], traits, "graded", SE = TRUE, verbose = FALSE)
run <- switch(args[1],
  "mirt 1" = function() graded(1),
  "mirt 2" = function() graded(2),
  "Score" = {
    library(survival)
    Hist <- prodlim::Hist
    fit <- coxph(reformulate(terms, quote(Surv(t, d))), data[1:1000, ], x = TRUE)
    function() {
      Score(list(fit), Hist(t, d) ~ 1, data[-(1:1000), ], times = 1:3, se.fit = TRUE,
            null.model = FALSE)
    }
  },
  "coxph" = function() cox(terms, quote(Surv(t, d)), data),
  "coxph periods" = function() {
    cuts <- quantile(data$t[data$d > 0], c(0.25, 0.5, 0.75))
    rows <- survSplit(Surv(t, d) ~ ., data, cut = cuts, episode = "period")
    cox(c("x1:strata(period)", terms[-1]), quote(Surv(tstart, t, d)), rows)
  },
  "coxph gamma" = function() {
    cox(c(terms, "frailty(id)"), quote(Surv(t, d)), cbind(data, id = 1:n))
  },
  "coxph lognormal" = function() {
    cox(c(terms, "frailty.gaussian(id)"), quote(Surv(t, d)), cbind(data, id = 1:n))
  }
)
times <- replicate(as.integer(args[5]) + 1, {
  start <- Sys.time()
  suppressWarnings(run())
  as.numeric(Sys.time() - start, units = "secs")
})
cat(sprintf('{"seconds": %f, "version": "%s"}\n', median(times[-1]), packageVersion(peer)))
